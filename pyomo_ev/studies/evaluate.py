"""Run policies on the same days, and gather their results."""

import hashlib
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_ev.city.city import City
from pyomo_ev.city.counts import count_demand
from pyomo_ev.errors import InputError, SolverError, listing
from pyomo_ev.forecasting.forecaster import MEMORY
from pyomo_ev.ingest.clock import moment_text
from pyomo_ev.ingest.records import Trips
from pyomo_ev.simulation.day import OPENS, Day, Rules, run_day
from pyomo_ev.simulation.policies import Policy
from pyomo_ev.steps import DAY, Steps
from pyomo_ev.studies.runner import Failure, Task, Workers, run_all

MAX_RUNS = 20_000
WIDTHS = 0.5, 1.0, 2.0, 4.0

Run = dict[str, Any]  # what `run_day` returns, with its policy, band_width, day and seed


@dataclass(frozen=True)
class Design:
    policies: Sequence[Policy]
    seeds: int = 1
    sweep_days: int = 2
    rules: Rules = field(default_factory=Rules)


@dataclass(frozen=True)
class Evaluation:
    runs: list[Run]  # each policy as it is, on every day and seed
    sweep: list[Run]  # each policy at each width of the band, on the first days and seed


def recorded_days(city: City, trips: Trips, start: int, until: int) -> tuple[list[Day], list[str]]:
    """The days that the trips, by region, cover; and what a user should know of them."""
    days, warnings = [], []
    midnights = np.unique(trips.between(start, until).start // DAY * DAY).tolist()
    for midnight in midnights:
        before = Steps(midnight - MEMORY * city.step, city.step, MEMORY)
        own = trips.between(midnight, midnight + DAY + city.horizon * city.step)
        if not len(own.between(midnight + OPENS, midnight + DAY).start):
            continue
        earlier = count_demand(trips.between(before.start, midnight), before, len(city.regions))
        days.append(Day(midnight, own, earlier))
    if not days:
        raise InputError(
            f"no trip starts after 05:00 on a day from {date_text(start)} until {date_text(until)}"
        )
    skipped = sorted(set(range(start, until, DAY)) - {day.start for day in days})
    if skipped:
        warnings.append(f"left out, as they have no trips: {listing(map(date_text, skipped))}")
    if patchy := [day.start for day in days if _share_unrecorded(city, day) > 0.1]:
        warnings.append(
            f"the trips cover only part of {listing(map(date_text, patchy))}: the rest runs with "
            "no requests, which distorts the means"
        )
    if seen := [day.start for day in days if day.start + OPENS < city.steps.end]:
        warnings.append(
            f"the city was fitted on {city.period}, so forecasts have the benefit of hindsight "
            f"on {listing(map(date_text, seen))}: test on later days"
        )
    return days, warnings


def _share_unrecorded(city: City, day: Day) -> float:
    steps = Steps(day.start, city.step, DAY // city.step)
    counts = count_demand(day.trips, steps, len(city.regions))
    return float(np.isnan(counts[OPENS // city.step :]).mean())


def evaluate(
    city: City, days: Sequence[Day], design: Design, workers: Workers, journal: Path | None
) -> Evaluation:
    if len(design.policies) * len(days) * (design.seeds + len(WIDTHS)) > MAX_RUNS:
        raise InputError(
            f"that is more than the limit of {MAX_RUNS:,} runs: take fewer days or seeds"
        )
    main = list(product(design.policies, days, range(design.seeds)))
    swept = [
        (replace(policy, settings=replace(policy.settings, band_width=width)), day, 0)
        for policy in design.policies
        for width in sorted({policy.settings.band_width, *WIDTHS})
        if policy.name != "none" or width == policy.settings.band_width
        for day in days[: design.sweep_days]
    ]
    known = {id(part): hashlib.sha256(pickle.dumps(part)).hexdigest() for part in (city, *days)}
    patience = 120 + 2 * design.rules.time_limit * DAY / city.step
    tasks = [
        Task(
            run_day,
            (city, day, policy, seed, design.rules),
            (known[id(city)], known[id(day)], policy, seed, design.rules),
            patience,
        )
        for policy, day, seed in main + swept
    ]
    runs, failures = [], []
    for (policy, day, seed), result in zip(
        main + swept, run_all(tasks, workers, journal, "simulating"), strict=True
    ):
        if isinstance(result, Failure):
            failures.append(f"{policy.name} on {date_text(day.start)}: {result.cause}")
            continue
        label = {"policy": policy.name, "band_width": policy.settings.band_width}
        runs.append(label | {"day": date_text(day.start), "seed": seed} | result)
    if failures:
        # Means over different days would not compare.
        raise SolverError(
            "error", f"{listing(dict.fromkeys(failures), 3)}. Run again to repeat only what failed"
        )
    # A user's policy may read other files, so its runs outlast an interruption but not the study.
    for task, (policy, _, _) in zip(tasks, main + swept, strict=True):
        if journal and policy.script:
            task.saved_in(journal).unlink(missing_ok=True)
    return Evaluation(runs[: len(main)], runs[len(main) :])


def date_text(time: int) -> str:
    return moment_text(time)[:10]
