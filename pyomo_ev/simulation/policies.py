"""Policies. Each is a function from an instance to orders, with the settings of that instance."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_ev.city.settings import PRESETS, Settings
from pyomo_ev.errors import Fault, InputError, SolverError, listing, suggestion
from pyomo_ev.files import read_bytes
from pyomo_ev.instance import Instance
from pyomo_ev.simulation.proportional import proportional_moves
from pyomo_ev.simulation.script import (
    MOST_BYTES,
    Neighbours,
    PolicyCrashError,
    ScriptProcess,
    find_neighbours,
)

Decide = Callable[[Instance], Iterable[Any]]


@dataclass(frozen=True)
class Policy:
    """The description of a policy, which can travel to another process and be started there."""

    name: str
    settings: Settings
    formulation: str | None = None  # with neither this nor a script, it is the proportional rule
    foresight: bool = False
    gives_orders: bool = True
    script: tuple[str, bytes] | None = None  # a user's file: its name and content
    neighbours: Neighbours = field(default_factory=Neighbours)

    def start(self, time_limit: float) -> Decide:
        """Return the function that gives this policy's orders for an instance."""
        if self.script:
            return ScriptProcess(*self.script, self.neighbours, time_limit)
        if self.formulation:
            return _planning(self.formulation, time_limit)
        return proportional if self.gives_orders else lambda instance: ()


_PAPER = replace(PRESETS["paper"], scenarios=0)
BUILT_IN = {
    policy.name: policy
    for policy in (
        Policy("none", _PAPER, gives_orders=False),
        Policy("proportional", replace(_PAPER, band_width=0)),
        Policy("nominal", _PAPER, "nominal"),
        Policy("stochastic", PRESETS["paper"], "nominal"),
        Policy("robust", _PAPER, "conic"),
        Policy("foresight", _PAPER, "nominal", foresight=True),
        Policy("recommended", replace(PRESETS["recommended"], scenarios=0), "conic"),
        Policy("frugal", replace(PRESETS["frugal"], scenarios=0), "conic"),
        Policy("service", PRESETS["service"], "service"),
    )
}


def find_policy(name: str) -> Policy:
    """Return a built-in policy, or the one in a `.py` file."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    if not name.lower().endswith(".py"):
        hint = suggestion(name, BUILT_IN) or f"; give a .py file or one of {listing(BUILT_IN)}"
        raise InputError(Fault(f"{name} is not a policy{hint}", "--policy"))
    script = name, read_bytes(name, MOST_BYTES)
    neighbours = find_neighbours(*script)
    try:  # it is loaded once now, so that a mistake shows before any run starts
        preset = ScriptProcess(*script, neighbours, time_limit=1).settings
    except PolicyCrashError as error:
        raise InputError(f"{error} while it was being loaded") from None
    if preset not in PRESETS:
        hint = suggestion(preset, PRESETS) or f"; there are {listing(PRESETS)}"
        raise InputError(Fault(f"{preset} is not a preset{hint}", "instance_settings", name))
    label = name if Path(name).stem in BUILT_IN else Path(name).stem
    return Policy(label, PRESETS[preset], script=script, neighbours=neighbours)


def proportional(instance: Instance) -> list[tuple[str, str, str, int]]:
    """Move vacant cars toward each region's share of the forecast, and leave charging alone."""
    vacant, demand = instance.vacant.astype(int), instance.demand[0]
    ratio = max(1, demand.sum()) / max(1, vacant.sum())
    band = np.round([instance.ratio_low[0] / ratio, instance.ratio_high[0] / ratio], 4)
    moves = proportional_moves(vacant, demand, instance.vacant_arcs, tuple(band))
    pairs, cars = np.unique(moves, axis=1, return_counts=True)
    labels = instance.REGIONS
    return [("vacant", labels[i], labels[j], n) for i, j, n in zip(*pairs, cars, strict=True)]


def _planning(formulation: str, time_limit: float) -> Decide:
    from pyomo_ev.planning.planner import Planner

    planner = Planner(formulation, time_limit=time_limit)

    def decide(instance: Instance) -> Iterable[Any]:
        plan = planner.solve(instance)
        if plan.rounding is None:  # it has no dispatch
            raise SolverError(plan.status, f"the solve ended as {plan.status}")
        return plan.records["dispatch"]

    return decide
