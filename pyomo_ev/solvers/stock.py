"""Any solver that Pyomo itself has an interface to."""

import io
from subprocess import TimeoutExpired
from time import perf_counter
from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.core import Suffix

from pyomo_ev.errors import SolverError
from pyomo_ev.solvers.adapter import Adapter, Outcome, SolverSettings
from pyomo_ev.solvers.compiler import Model, declared_cones
from pyomo_ev.solvers.cones import Kind

# By Pyomo's termination conditions. Any other is an error.
STATUSES = {
    "optimal": "optimal",
    "globallyOptimal": "optimal",
    "locallyOptimal": "optimal",
    "feasible": "inaccurate",
    "infeasible": "infeasible",
    "infeasibleOrUnbounded": "infeasible",
    "unbounded": "unbounded",
    "maxTimeLimit": "time_limit",
}
# The usual solvers, and how to get them.
COMMON = {
    "gurobi": "pip install gurobipy",
    "cplex": "pip install cplex",
    "xpress": "pip install xpress",
    "highs": "pip install highspy",
    "knitro": "pip install knitro",
    "glpk": "conda install -c conda-forge glpk",
    "cbc": "conda install -c conda-forge coincbc",
    "scip": "conda install -c conda-forge scip",
    "ipopt": "conda install -c conda-forge ipopt",
}


def stock_names() -> list[str]:
    from pyomo.environ import SolverFactory

    return [name for name in SolverFactory if not name.startswith("_")]


class Stock(Adapter):
    """It sees second-order and power cones as smooth algebra, and must itself refuse that."""

    cones = frozenset({Kind.SECOND_ORDER, Kind.POWER})
    nonlinear = True

    def __init__(self, name: str) -> None:
        self.name = name
        known = (command for family, command in COMMON.items() if family in name)
        self.install = next(known, "install it, and put its program on the PATH")

    def missing(self) -> str | None:
        with LoggingIntercept(io.StringIO(), "pyomo"):
            try:
                available = bool(self._interface().available(exception_flag=False))
            except Exception:  # each plug-in fails in its own way
                available = False
        return (
            None if available else f"{self.name} is not installed or not licensed: {self.install}"
        )

    def version(self) -> str | None:
        return ".".join(map(str, self._interface().version() or ())) or None

    def run(self, model: Model, settings: SolverSettings) -> Outcome:
        if model.component("dual") is None:
            model.dual = Suffix(direction=Suffix.IMPORT)
        asked = {
            "timelimit": settings.time_limit,
            "options": dict(settings.options),
            "tee": settings.log,
        }
        start = perf_counter()
        try:
            with LoggingIntercept(io.StringIO(), "pyomo"):
                results = self._interface().solve(
                    model, load_solutions=False, **{key: asked[key] for key in asked if asked[key]}
                )
                word = str(results.solver.termination_condition)
                status = STATUSES.get(word, "error")
                if status in ("optimal", "inaccurate"):
                    model.solutions.load_from(results)
        except TimeoutExpired:  # a program that overruns the limit is killed by Pyomo
            return Outcome("time_limit", "killed at the time limit", None, perf_counter() - start)
        except Exception as error:
            cause = " ".join(str(error).split())[:300]
            too_hard = any(word in cause.lower() for word in ("nonlinear", "degree", "quadratic"))
            for kind, name in declared_cones(model).items() if too_hard else ():
                message = f"{self.name} cannot take the {kind} {name}: {cause}"
                raise SolverError("unsupported", message) from None
            message = f"{self.name} cannot solve this model: {cause}"
            raise SolverError("unsupported" if too_hard else "error", message) from None
        return Outcome(status, word, None, perf_counter() - start, dict(model.dual.items()))

    def _interface(self) -> Any:
        from pyomo.environ import SolverFactory

        return SolverFactory(self.name)
