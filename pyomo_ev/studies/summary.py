"""Means of runs, and paired differences between policies."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.special import stdtrit

from pyomo_ev.arrays import Array
from pyomo_ev.city.city import City
from pyomo_ev.city.storage import description
from pyomo_ev.forecasting.ambiguity import thresholds, whiten_by_sample
from pyomo_ev.forecasting.series import Series
from pyomo_ev.ingest.clock import moment_text
from pyomo_ev.ingest.records import Ledger
from pyomo_ev.studies.evaluate import Design, Evaluation, Run
from pyomo_ev.version import __version__

METRICS = "distance", "unserved", "supply_unfairness", "utilisation_unfairness", "queue"
CONFIDENCE = 0.95
RESAMPLE_SIZES = 10, 20, 50, 100, 500, 1000
FORMAT, FORMAT_VERSION = "pyomo-ev study", 1

Study = dict[str, Any]


def grouped(runs: Iterable[Run], *keys: str) -> dict[Any, list[Run]]:
    """By the value of one key, or the values of several, in order of first appearance."""
    groups: dict[Any, list[Run]] = {}
    for run in runs:
        values = tuple(run[key] for key in keys)
        groups.setdefault(values if len(keys) > 1 else values[0], []).append(run)
    return groups


def measure(runs: Sequence[Run], name: str) -> Array:
    """A measure over (run, step)."""
    return np.array([run["steps"][name] for run in runs])


def means(runs: Sequence[Run]) -> dict[str, Any]:
    """Per step, but for `unserved`, which is a share of the requests."""
    found = {name: float(measure(runs, name).mean()) for name in (*METRICS, "seconds")}
    found["unserved"] /= (found["unserved"] + float(measure(runs, "served").mean())) or 1
    return found | {"steps": measure(runs, "time").size, "fallbacks": fallback_causes(runs).total()}


def fallback_causes(runs: Sequence[Run]) -> Counter[str]:
    return sum((Counter(run["fallbacks"]) for run in runs), Counter())


def differences(runs: Sequence[Run], baseline: Sequence[Run]) -> dict[str, dict[str, Any]]:
    """Each metric's change as a share of the baseline's mean, with Student's paired interval.

    The seeds of a day meet the same requests, so they are averaged, and days are the sample.
    Only where there is one day are its seeds the sample.
    """
    unit = "day" if len(grouped(runs, "day")) > 1 else "seed"
    found = {}
    for name in METRICS:
        own, base = (
            np.array([measure(group, name).mean() for group in grouped(side, unit).values()])
            for side in (runs, baseline)
        )
        change = low = high = None
        if base.any():
            ratio = own.mean() / base.mean()
            change = float(ratio - 1)
            if (n := len(own)) > 1:
                # The standard error of a ratio of paired means, by the delta method.
                error = np.std(own - ratio * base, ddof=1) / base.mean() / n**0.5
                margin = float(stdtrit(n - 1, (1 + CONFIDENCE) / 2) * error)
                low, high = change - margin, change + margin
        found[name] = {"change": change, "low": low, "high": high}
    return found


def summarise(
    city: City, design: Design, found: Evaluation, trips: Ledger, warnings: Sequence[str]
) -> Study:
    """The study as `simulate --json` prints it. The baseline is `nominal`, or else the first."""
    policies = grouped(found.runs, "policy")
    baseline = "nominal" if "nominal" in policies else next(iter(policies))
    fallbacks = [
        f"{name} fell back to proportional in {steps:,} of its steps: {cause}"
        for name, runs in grouped(found.runs, "policy").items()
        for cause, steps in fallback_causes(runs).most_common(3)
    ]
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "status": "ok",
        "city": description(city),
        "trips": asdict(trips),
        "days": list(grouped(found.runs, "day")),
        "measured_from": moment_text(found.runs[0]["steps"]["time"][0])[-5:],
        "seeds": design.seeds,
        "overrides": dict(design.rules.overrides),
        "baseline": baseline,
        "policies": {
            policy.name: means(policies[policy.name])
            | {"against_baseline": differences(policies[policy.name], policies[baseline])}
            | {"settings": asdict(policy.settings) | dict(design.rules.overrides)}
            for policy in design.policies
        },
        "sweep_days": list(grouped(found.sweep, "day")),
        "trade_off": [
            {"policy": policy, "band_width": width} | means(runs)
            for (policy, width), runs in grouped(found.sweep, "policy", "band_width").items()
        ],
        "thresholds": {name: threshold_table(getattr(city, name)) for name in ("supply", "demand")},
        "warnings": [*warnings, *fallbacks],
    }


def threshold_table(series: Series) -> list[dict[str, float]]:
    """The paper's Table I: γ₁ and γ₂ by resample size, for the five busiest regions."""
    regions = series.counts.shape[1]
    busiest = np.argsort(-np.nansum(series.counts, axis=0), kind="stable")[:5]
    rows = series.ambiguity.residuals
    white = whiten_by_sample(
        rows.reshape(len(rows), -1, regions)[..., busiest].reshape(len(rows), -1)
    )
    random = np.random.default_rng(0)
    return [
        dict(
            zip(
                ("resample_size", "gamma1", "gamma2"),
                (size, *thresholds(white, size, random)),
                strict=True,
            )
        )
        for size in RESAMPLE_SIZES
    ]
