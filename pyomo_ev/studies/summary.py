"""Means of runs, and paired differences between policies."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from pyomo_ev.instance.table import Array
from pyomo_ev.studies.evaluate import Run

METRICS = "distance", "unserved", "supply_unfairness", "utilisation_unfairness", "queue"
CONFIDENCE = 0.95


def grouped(runs: Iterable[Run], *keys: str) -> dict[Any, list[Run]]:
    """By the value of one key, or the values of several, in order of first appearance."""
    groups: dict[Any, list[Run]] = {}
    for run in runs:
        values = tuple(run[key] for key in keys)
        groups.setdefault(values if len(keys) > 1 else values[0], []).append(run)
    return groups


def series(runs: Sequence[Run], name: str) -> Array:
    """A measure over (run, step)."""
    return np.array([run["steps"][name] for run in runs])


def means(runs: Sequence[Run]) -> dict[str, Any]:
    """Per step, but for `unserved`, which is a share of the requests."""
    found = {name: float(series(runs, name).mean()) for name in (*METRICS, "seconds")}
    found["unserved"] /= (found["unserved"] + float(series(runs, "served").mean())) or 1
    return found | {"fallbacks": sum(fallback_causes(runs).values())}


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
            np.array([series(group, name).mean() for group in grouped(side, unit).values()])
            for side in (runs, baseline)
        )
        change = low = high = None
        if base.any():
            changes = (own - base) / base.mean()
            change = float(changes.mean())
            if (n := len(changes)) > 1:
                margin = float(stdtrit(n - 1, (1 + CONFIDENCE) / 2) * changes.std(ddof=1) / n**0.5)
                low, high = change - margin, change + margin
        found[name] = {"change": change, "low": low, "high": high}
    return found


def summarise(runs: Sequence[Run]) -> tuple[dict[str, dict[str, Any]], str]:
    """Each policy's figures, and the name of the baseline: `nominal`, or else the first."""
    policies = grouped(runs, "policy")
    baseline = "nominal" if "nominal" in policies else next(iter(policies))
    return {
        name: means(own) | {"against_baseline": differences(own, policies[baseline])}
        for name, own in policies.items()
    }, baseline


def trade_off(sweep: Sequence[Run]) -> list[dict[str, Any]]:
    return [
        {"policy": policy, "band_width": width} | means(runs)
        for (policy, width), runs in grouped(sweep, "policy", "band_width").items()
    ]
