"""One day of a fleet under one policy, in a receding horizon."""

import signal
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.city.city import City
from pyomo_ev.city.layout import apportion
from pyomo_ev.errors import SolverError
from pyomo_ev.forecasting.profile import slot
from pyomo_ev.ingest.clock import exposure
from pyomo_ev.ingest.records import State, Trips
from pyomo_ev.instance import Instance
from pyomo_ev.simulation.fleet import Fleet, Moves
from pyomo_ev.simulation.metrics import supply_unfairness, utilisation_unfairness
from pyomo_ev.simulation.orders import checked_moves
from pyomo_ev.simulation.policies import BUILT_IN, Decide, Policy, blame, proportional
from pyomo_ev.steps import DAY, HOUR, Steps

OPENS = 5 * HOUR  # the paper measures from 05:00 to midnight
_PLAIN = BUILT_IN["proportional"].settings


@dataclass(frozen=True)
class Day:
    start: int  # midnight
    trips: Trips  # of this day and of one horizon beyond it, by region
    earlier_demand: Array  # the counts of the steps that end at midnight


@dataclass(frozen=True)
class Rules:
    """What holds for every policy."""

    time_limit: float = 30  # seconds for one decision
    overrides: Mapping[str, Any] = field(default_factory=dict)  # of the instances' parameters


def run_day(city: City, day: Day, policy: Policy, seed: int, rules: Rules) -> dict[str, Any]:
    """What was measured in each step. Until 05:00 `proportional` steers, so that every policy
    takes over the same fleet."""
    regions, stations = len(city.regions), city.layout.ports > 0
    steps = Steps(day.start, city.step, DAY // city.step)
    census = apportion(city.fleet, city.usual_census[slot(day.start, city.step)])
    fleet = Fleet(city.layout, city.vehicles, census, day.start, [seed, day.start])
    decide = policy.start(rules.time_limit)
    seen_demand, seen_supply = day.earlier_demand, np.zeros((0, regions))
    measured: dict[str, list[float]] = defaultdict(list)
    fallbacks: Counter[str] = Counter()
    asked, unserved = np.zeros((2, regions))

    for now, lasted in zip(steps.times.tolist(), exposure(steps, city.timezone), strict=True):
        opened = now + city.step > day.start + OPENS
        forecast = city.demand.forecast(now, city.horizon, seen_demand)
        supply = city.supply.forecast(now, city.horizon, seen_supply)
        coming = day.trips.between(now, now + city.step * city.horizon)
        truth = Steps(now, city.step, city.horizon).tally(coming.start, coming.origin, regions)
        if opened:
            demand = truth if policy.foresight else forecast
            instance = city.build_instance(
                now, fleet.census(), demand, supply, policy.settings, rules.overrides
            )
            moves, seconds, trouble = _consult(policy, decide, instance, rules.time_limit)
            fallbacks.update([trouble] if trouble else [])
        if not opened or moves is None:
            plain = city.build_instance(now, fleet.census(), forecast, supply, _PLAIN, {})
            moves = checked_moves(proportional(plain), plain)

        sent = fleet.dispatch(*moves)
        available = fleet.census()[State.VACANT]
        happened = fleet.run(day.trips, now + city.step)
        seen_demand = np.vstack([seen_demand, truth[0] / (lasted or np.nan)])
        seen_supply = np.vstack([seen_supply, happened.charged])
        if not opened:
            continue
        asked, unserved = asked + truth[0], unserved + happened.unserved
        for name, value in {
            "time": now,
            "distance": sent.distance,
            "supply_unfairness": supply_unfairness(truth[0], available),
            "utilisation_unfairness": utilisation_unfairness(
                happened.charged[stations], sent.arrivals[stations]
            ),
            "queue": happened.queue,
            "served": happened.served,
            "unserved": happened.unserved.sum(),
            "seconds": seconds,
            "demand": truth[0].sum(),
            "demand_forecast": forecast[0].sum(),
            "supply": happened.charged.sum(),
            "supply_forecast": supply[0].sum(),
        }.items():
            measured[name].append(float(value))
    by_region = {"demand": asked.tolist(), "unserved": unserved.tolist()}
    return {"steps": dict(measured), "regions": by_region, "fallbacks": dict(fallbacks)}


def _consult(
    policy: Policy, decide: Decide, instance: Instance, time_limit: float
) -> tuple[tuple[Moves, Moves] | None, float, str | None]:
    """The moves, the seconds that they took, and what went wrong if there are none."""
    late = SolverError("time_limit", f"the decision took more than {time_limit:g} s")
    start = perf_counter()
    try:
        # A solver has a limit of its own; a user's code must be interrupted.
        with _alarm(time_limit, late) if policy.script else nullcontext():
            moves = checked_moves(decide(instance), instance)
        if perf_counter() - start > time_limit:
            raise late
    except Exception as error:  # a fleet drives on, whatever its policy does
        return None, perf_counter() - start, str(blame(error, policy.script and policy.script[0]))
    return moves, perf_counter() - start, None


@contextmanager
def _alarm(seconds: float, error: Exception) -> Iterator[None]:
    """Raise `error` in the block once the seconds are over, where the system has alarms."""
    if not hasattr(signal, "setitimer") or threading.current_thread() != threading.main_thread():
        yield
        return

    def ring(*_: object) -> None:
        raise error

    handler = signal.signal(signal.SIGALRM, ring)
    earlier = signal.setitimer(signal.ITIMER_REAL, min(seconds, DAY))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *earlier)
        signal.signal(signal.SIGALRM, handler)
