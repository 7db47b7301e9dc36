"""The step that a live system repeats: observe, forecast, solve, dispatch.

Run it on a fitted city: python examples/live_loop.py CITY 2024-01-15T08:00
"""

import sys
from datetime import datetime, timedelta

import numpy as np

import pyomo_ev

city = pyomo_ev.City.load(sys.argv[1])
now = datetime.fromisoformat(sys.argv[2])
planner = pyomo_ev.Planner("service", time_limit=10)  # keeps its model from step to step
requests, charges = [], []
random = np.random.default_rng(0)

for _ in range(4):
    # Stand-ins for your telemetry: arrays in the order of city.regions.
    usual = city.instance(now)
    state = {
        name: random.poisson(getattr(usual, name))
        for name in ("vacant", "occupied", "low_battery", "at_station")
    }

    instance = city.instance(
        now, state=state, recent_demand=requests, recent_supply=charges, settings="service"
    )
    plan = planner.solve(instance)
    if plan.rounding is not None:  # it has orders, even where it is not proved optimal
        print(f"{now:%H:%M}\n{plan.dispatch.to_string(index=False)}\n")
    else:
        print(f"{now:%H:%M}: no orders, as the solve ended as {plan.status}\n")

    # Once the step is over, count what came in it.
    requests.append(random.poisson(usual.demand[0]))
    charges.append(random.poisson(usual.supply[0]))
    now += timedelta(seconds=city.step)
