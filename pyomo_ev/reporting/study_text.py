"""A simulation study in words and as a table, for the terminal and the page alike."""

from typing import Any

from pyomo_ev.reporting.text import count, number, table
from pyomo_ev.studies.summary import METRICS, Study

HEADINGS = {
    "distance": "km",
    "unserved": "unserved",
    "supply_unfairness": "supply unfairness",
    "utilisation_unfairness": "utilisation unfairness",
    "queue": "queue",
}
NOUNS = {
    "distance": "distance",
    "unserved": "unserved requests",
    "supply_unfairness": "supply-demand unfairness",
    "utilisation_unfairness": "utilisation unfairness",
    "queue": "charging queues",
}
# He, Pepin, Wang, Zhang and Miao (2020), Figures 2 to 4: robust against non-robust.
PAPER_CHANGES = {
    "distance": -0.1449,
    "supply_unfairness": -0.1578,
    "utilisation_unfairness": -0.3451,
}


def value_text(metric: str, value: float) -> str:
    return (
        f"{value:.{1 if value >= 0.1 else 2}%}"
        if metric == "unserved"
        else number(value, 0 if value >= 100 else 1)
    )


def change_text(difference: dict[str, Any]) -> str:
    """A relative change, and its interval where there is one."""
    if difference["change"] is None:
        return "–"
    decimals = 1 if difference["change"] < 1 else 0
    change = f"{number(100 * difference['change'], decimals, '+')}%"
    if difference["low"] is None:
        return change
    return f"{change} ± {number(100 * (difference['high'] - difference['change']), decimals)}"


def best_policy(study: Study) -> str:
    """The one that serves most, of those that mostly worked and that an operator can have."""
    policies: dict[str, Any] = study["policies"]

    def rank(name: str) -> tuple[bool, bool, float]:
        own = policies[name]
        return 2 * own["fallbacks"] > own["steps"], name == "foresight", own["unserved"]

    return min(policies, key=rank)


def conclusions(study: Study) -> list[str]:
    policies, baseline, best = study["policies"], study["baseline"], best_policy(study)
    fewest = min(
        policies[name]["unserved"] for name in policies if name == best or name != "foresight"
    )
    lines = []
    for name in dict.fromkeys(n for n in (best, "recommended") if n in policies):
        share = value_text("unserved", policies[name]["unserved"])
        rank = ""
        if len(policies) > 1 and policies[name]["unserved"] == fewest:
            rank = ", the fewest without foresight" if "foresight" in policies else ", the fewest"
        lines.append(f"The policy {name} left {share} of requests unserved{rank}.")
        if name != baseline:
            changes = _changes(policies[name]["against_baseline"], METRICS)
            lines[-1] += f" Against {baseline}: {changes}."
    lines += [
        f"The policy {name} failed in {own['fallbacks']:,} of {own['steps']:,} steps, so its "
        "figures there are those of proportional."
        for name, own in policies.items()
        if own["fallbacks"]
    ]
    if changed := ", ".join(f"{name} = {value}" for name, value in study["overrides"].items()):
        lines.append(f"Every policy ran with {changed}.")
    elif baseline == "nominal" and "robust" in policies:
        paper = {name: {"change": change, "low": None} for name, change in PAPER_CHANGES.items()}
        lines.append(
            "The paper's method, robust, against nominal: "
            f"{_changes(policies['robust']['against_baseline'], tuple(paper))}. "
            f"The paper reports, on its own data: {_changes(paper, tuple(paper))}."
        )
    return lines


def scope(study: Study) -> str:
    days, city = study["days"], study["city"]
    dates = days[0] if len(days) == 1 else f"{len(days)} days from {days[0]} to {days[-1]}"
    return (
        f"{count(city['fleet'], 'simulated car')} met the recorded requests of {dates}, "
        f"{study['measured_from']} to midnight, with {count(study['seeds'], 'seed')}. "
        f"Means are per step of {city['step_seconds'] / 60:g} min."
    )


def interval_note(study: Study) -> str:
    for unit, size in ("days", len(study["days"])), ("seeds", study["seeds"]):
        if size > 1:
            return f"± is a paired 95% confidence interval over {size} {unit}, in percentage points"
    return "one day and one seed give no confidence interval"


def describe_study(study: Study) -> str:
    policies, baseline = study["policies"], study["baseline"]
    means = [
        (name, *(value_text(m, own[m]) for m in METRICS), number(own["seconds"]), own["fallbacks"])
        for name, own in policies.items()
    ]
    changes = [
        (name, *(change_text(own["against_baseline"][m]) for m in METRICS))
        for name, own in policies.items()
        if name != baseline
    ]
    header = "policy", *(HEADINGS[m] for m in METRICS)
    parts = [scope(study), table((*header, "solve s", "fallbacks"), means, "<>>>>>>>")]
    if changes:
        parts += [
            f"\nAgainst {baseline} ({interval_note(study)}):",
            table(header, changes, "<>>>>>"),
        ]
    return "\n".join([*parts, "", *conclusions(study)])


def _changes(differences: dict[str, Any], metrics: tuple[str, ...]) -> str:
    known = [name for name in metrics if differences[name]["change"] is not None]
    return ", ".join(f"{NOUNS[name]} {change_text(differences[name])}" for name in known)
