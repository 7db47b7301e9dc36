"""Policies. Each is a function from an instance to orders, with the settings of that instance."""

import sys
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from pyomo_ev.city.settings import PRESETS, Settings
from pyomo_ev.errors import Fault, InputError, SolverError, listing, suggestion
from pyomo_ev.files import read_bytes
from pyomo_ev.instance import Instance
from pyomo_ev.simulation.proportional import proportional_moves

Decide = Callable[[Instance], Iterable[Any]]


@dataclass(frozen=True)
class Policy:
    """A description, which can travel to another process and `start` there."""

    name: str
    settings: Settings
    formulation: str | None = None
    foresight: bool = False
    script: tuple[str, bytes] | None = None  # a user's file: its name and content

    def start(self, time_limit: float) -> Decide:
        if self.script:
            return _from_script(*self.script)
        if self.formulation:
            return _planning(self.formulation, time_limit)
        return proportional if self.name == "proportional" else lambda instance: ()


_PAPER = replace(PRESETS["paper"], scenarios=0)
BUILT_IN = {
    policy.name: policy
    for policy in (
        Policy("none", _PAPER),
        Policy("proportional", replace(_PAPER, band_width=0)),
        Policy("nominal", _PAPER, "nominal"),
        Policy("stochastic", PRESETS["paper"], "nominal"),
        Policy("robust", _PAPER, "conic"),
        Policy("foresight", _PAPER, "nominal", foresight=True),
        Policy("recommended", replace(PRESETS["recommended"], scenarios=0), "conic"),
        Policy("frugal", replace(PRESETS["frugal"], scenarios=0), "conic"),
    )
}


def find_policy(name: str) -> Policy:
    """A built-in policy, or the one in a `.py` file."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    if not name.lower().endswith(".py"):
        hint = suggestion(name, BUILT_IN) or f"; give a .py file or one of {listing(BUILT_IN)}"
        raise InputError(Fault(f"{name} is not a policy{hint}", "--policy"))
    script = name, read_bytes(name, 1 << 24)
    _from_script(*script)  # so that a mistake shows before any run starts
    label = Path(name).stem
    return Policy(name if label in BUILT_IN else label, PRESETS["recommended"], script=script)


def proportional(instance: Instance) -> list[tuple[str, str, str, int]]:
    """Vacant cars toward each region's share of the forecast. Drivers choose their stations."""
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
        if plan.status != "optimal":
            raise SolverError(plan.status, f"the solve ended as {plan.status}")
        return plan.records["dispatch"]

    return decide


def _from_script(file: str, source: bytes) -> Decide:
    module = sys.modules["_pyomo_ev_policy"] = ModuleType("_pyomo_ev_policy")
    module.__file__ = file
    if (folder := str(Path(file).resolve().parent)) not in sys.path:
        sys.path.append(folder)  # it may import its neighbours, as a script may
    try:
        exec(compile(source, file, "exec"), vars(module))
    except SyntaxError as error:
        raise InputError(Fault(error.msg, file=file, line=error.lineno)) from None
    except (Exception, SystemExit) as error:
        raise InputError(blame(error, file)) from None
    if not callable(decide := getattr(module, "policy", None)):
        raise InputError(Fault("must define a function policy(instance)", file=file))
    return decide


def blame(error: BaseException, file: str | None) -> Fault:
    """An exception, with the line of a user's file at which it arose."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == file]
    kind = "" if isinstance(error, InputError | SolverError) else f"{type(error).__name__}: "
    return Fault(f"{kind}{error}", file=file, line=lines[-1] if lines else None)
