"""Choose the presets, on days that a city was fitted on.

    python benchmarks/tune.py CITY TRIPS DAY...

Each candidate is scored by the least share that it reaches of three goals against `nominal`.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

from pyomo_ev import City
from pyomo_ev.city.present import read_city_trips
from pyomo_ev.forecasting.forecaster import MEMORY
from pyomo_ev.ingest.clock import parse_moment
from pyomo_ev.ingest.options import ReadOptions
from pyomo_ev.reporting.text import table
from pyomo_ev.simulation.policies import BUILT_IN, Policy
from pyomo_ev.steps import DAY
from pyomo_ev.studies.evaluate import Design, evaluate, recorded_days
from pyomo_ev.studies.runner import Workers
from pyomo_ev.studies.summary import differences, grouped

GOALS = {"unserved": -0.40, "queue": -0.80, "supply_unfairness": -0.16}
KNOBS = "band_width", "band_penalty", "theta", "queue_penalty", "demand_gamma1"
CANDIDATES = [
    (0.5, 30, 20, 4, 0.1),
    # One knob at a time, from the first.
    (0.25, 30, 20, 4, 0.1),
    (1, 30, 20, 4, 0.1),
    (0.5, 12, 20, 4, 0.1),
    (0.5, 80, 20, 4, 0.1),
    (0.5, 30, 5, 4, 0.1),
    (0.5, 30, 20, 2, 0.1),
    (0.5, 30, 20, 4, 1.5),
    # The knobs that helped, together.
    (0.25, 50, 20, 3, 0.1),
    (0.1, 50, 20, 3, 0.1),
    (0.1, 50, 20, 3, 0.5),
    # Toward less distance.
    (1, 8, 1, 2, 0.1),
    (2, 8, 1, 3, 0.1),
    (1, 4, 1, 3, 0.1),
    (2, 16, 1, 3, 0.1),
    (3, 16, 1, 3, 0.1),
    (2.5, 11, 1, 4, 0.1),
]


def candidate(values: tuple[float, ...]) -> Policy:
    knobs = dict(zip(KNOBS, values, strict=True))
    settings = replace(BUILT_IN["robust"].settings, centred=True, **knobs)
    return Policy(str(values), settings, "conic")


def main(folder: str, trips: str, *dates: str) -> None:
    city = City.load(folder)
    midnights = sorted(parse_moment(date, None) for date in dates)
    if not city.steps.start <= midnights[0] <= midnights[-1] <= city.steps.end - DAY:
        sys.exit(f"tune on training days only: {city.period}")
    window = midnights[0] - MEMORY * city.step, city.steps.end
    requests, _ = read_city_trips(city, [trips], ReadOptions(), *window)
    days = [recorded_days(city, requests, start, start + DAY)[0][0] for start in midnights]
    design = Design([BUILT_IN["nominal"], *map(candidate, CANDIDATES)], sweep_days=0)
    found = evaluate(city, days, design, Workers(os.cpu_count() or 1), Path(folder, "tuning"))
    runs, shown, rows = grouped(found.runs, "policy"), ("distance", *GOALS), []
    for values in CANDIDATES:
        found_changes = differences(runs[str(values)], runs["nominal"])
        change = {name: own["change"] for name, own in found_changes.items()}
        score = min(change[name] / goal for name, goal in GOALS.items())
        rows.append((*values, *(f"{change[name]:+.1%}" for name in shown), f"{score:.2f}"))
    print(table((*KNOBS, *shown, "score"), rows, ">" * len(rows[0])))


if __name__ == "__main__":
    main(*sys.argv[1:])
