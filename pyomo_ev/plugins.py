"""Importing this module registers our solvers with Pyomo's `SolverFactory`.

They are `clarabel`, `scs`, `ev_ipopt` and `ev_mosek`. A name that is taken is left alone.
The `pyomo` command imports this by itself, through an entry point.
"""

from collections.abc import Mapping
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.core import Constraint, Objective, SymbolMap, Var, value
from pyomo.environ import SolverFactory
from pyomo.opt import OptSolver, SolverResults, SolverStatus, TerminationCondition

from pyomo_ev.errors import SolverError
from pyomo_ev.solvers.adapter import Adapter, Outcome, SolverSettings, option_value
from pyomo_ev.solvers.compiler import Model
from pyomo_ev.solvers.registry import ADAPTERS

_NAMES = {"clarabel": "clarabel", "scs": "scs", "ipopt": "ev_ipopt", "mosek": "ev_mosek"}
_ENDINGS = {
    "optimal": (SolverStatus.ok, TerminationCondition.optimal),
    "inaccurate": (SolverStatus.warning, TerminationCondition.other),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded),
    "time_limit": (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    "error": (SolverStatus.error, TerminationCondition.error),
}


class Plugin(OptSolver):
    """An adapter behind Pyomo's classic solver interface."""

    adapter: Adapter

    def __init__(self, options: Mapping[str, Any] | None = None, **ignored: Any) -> None:
        super().__init__(type=_NAMES[self.adapter.name])
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def available(self, exception_flag: bool = True) -> bool:
        reason = self.adapter.missing()
        if reason and exception_flag:
            raise SolverError("unavailable", reason)
        return not reason

    def license_is_valid(self) -> bool:
        return self.available(exception_flag=False)

    def version(self) -> tuple[int, ...]:
        return tuple(
            int(part) for part in (self.adapter.version() or "").split(".") if part.isdigit()
        )

    def solve(
        self,
        model: Model,
        tee: bool = False,
        timelimit: float | None = None,
        options: Mapping[str, Any] | None = None,
        load_solutions: bool = True,
        **about_files: Any,
    ) -> SolverResults:
        chosen = {**self.options, **(options or {})}
        chosen = {
            k: option_value(v) if isinstance(v, str) else v
            for k, v in chosen.items()
            if v is not None
        }
        before = [(variable, variable.value) for variable in model.component_data_objects(Var)]
        outcome = self.adapter.solve(model, SolverSettings(timelimit, chosen, tee))
        results = _results(model, outcome)
        results.solver.name = self.name
        if not load_solutions:
            for variable, number in before:
                variable.set_value(number, skip_validation=True)
        elif outcome.has_point:
            model.solutions.load_from(results)
            results.solution.clear()
        return results


def _results(model: Model, outcome: Outcome) -> SolverResults:
    results, symbols = SolverResults(), SymbolMap()
    results.solver.status, results.solver.termination_condition = _ENDINGS[outcome.status]
    results.solver.message, results.solver.wallclock_time = outcome.message, outcome.seconds
    if not outcome.has_point:
        return results

    def symbol(component: Any) -> str:
        return str(symbols.getSymbol(component, lambda _: f"s{len(symbols.bySymbol)}"))

    solution = results.solution.add()
    solution.status = "optimal" if outcome.status == "optimal" else "other"
    for variable in model.component_data_objects(Var):
        if variable.value is not None:
            solution.variable[symbol(variable)] = {"Value": variable.value}
    for constraint in model.component_data_objects(Constraint, active=True):
        if constraint in outcome.duals:
            solution.constraint[symbol(constraint)] = {"Dual": outcome.duals[constraint]}
    for objective in model.component_data_objects(Objective, active=True):
        solution.objective[symbol(objective)] = {"Value": value(objective)}
    # `load_from` looks for the symbols here, as it does for Pyomo's own interfaces.
    results._smap = symbols
    return results


for _adapter in map(ADAPTERS.__getitem__, _NAMES):
    if (_name := _NAMES[_adapter.name]) not in SolverFactory:
        _plugin = type(f"{type(_adapter).__name__}Plugin", (Plugin,), {"adapter": _adapter})
        SolverFactory.register(_name, doc=f"{_adapter.name}, through pyomo-ev")(_plugin)
