"""Solvers by name."""

from pyomo_ev.errors import SolverError, suggestion
from pyomo_ev.solvers.adapter import Adapter
from pyomo_ev.solvers.clarabel import Clarabel

ADAPTERS: dict[str, Adapter] = {adapter.name: adapter for adapter in (Clarabel(),)}


def adapter_for(name: str) -> Adapter:
    if name not in ADAPTERS:
        raise SolverError("unavailable", f"there is no solver {name}" + suggestion(name, ADAPTERS))
    return ADAPTERS[name]
