"""The interface that every solver stands behind."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib import metadata
from importlib.util import find_spec
from typing import Any, ClassVar

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.errors import SolverError
from pyomo_ev.solvers.compiler import Model, compile_model, declared_cones
from pyomo_ev.solvers.cones import Kind, order
from pyomo_ev.solvers.memory import semidefinite_bytes, usable_bytes
from pyomo_ev.solvers.program import ConicProgram


def extra(name: str) -> str:
    """How to install one of the package's extras."""
    return f'in a clone of pyomo-ev, run pip install ".[{name}]"'


def option_value(text: str) -> Any:
    """A solver option from a command line, as the number or truth value that it spells."""
    for convert in (int, float):
        with suppress(ValueError):
            return convert(text)
    return {"true": True, "false": False}.get(text.lower(), text)


@dataclass(frozen=True)
class SolverSettings:
    """What a caller may ask of any solver. `options` are the solver's own, passed through."""

    time_limit: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    log: bool = False


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. With a point, the model's variables hold it.

    `status` is optimal, inaccurate, infeasible, unbounded, time_limit or error.
    """

    status: str
    message: str  # the solver's own word for it
    iterations: int | None = None
    seconds: float = 0.0  # inside the solver
    duals: Mapping[Any, float] = field(default_factory=dict)
    objective: float | None = None  # where it is known without walking the model

    @property
    def has_point(self) -> bool:
        return self.status in ("optimal", "inaccurate")


class Adapter(ABC):
    """A solver."""

    name: str
    module: str  # that must be importable
    install: str  # the command that installs it
    cones: ClassVar[frozenset[Kind]] = frozenset(Kind)
    nonlinear: ClassVar[bool] = False  # whether it takes smooth constraints beyond its cones
    factors_semidefinite_cones: ClassVar[bool] = False

    def is_installed(self) -> bool:
        return find_spec(self.module) is not None

    def missing(self) -> str | None:
        """Why the solver cannot run here, and what to do about it. None if it can."""
        return None if self.is_installed() else f"{self.name} is not installed: {self.install}"

    def version(self) -> str | None:
        try:
            return metadata.version(self.module)
        except metadata.PackageNotFoundError:
            return None

    def solve(self, model: Model, settings: SolverSettings | None = None) -> Outcome:
        """Solve a concrete model in place. SolverError if that cannot even be tried."""
        if reason := self.missing():
            raise SolverError("unavailable", reason)
        if self.cones != frozenset(Kind):
            for kind, constraint in declared_cones(model).items():
                if kind not in self.cones:
                    raise SolverError(
                        "unsupported", f"{self.name} cannot take the {kind} {constraint}"
                    )
        return self.run(model, settings or SolverSettings())

    @abstractmethod
    def run(self, model: Model, settings: SolverSettings) -> Outcome:
        """Solve a model whose cones the solver can take."""

    def check_memory(self, semidefinite_order: int) -> None:
        """Refuse a semidefinite cone that would exhaust the memory."""
        needed = semidefinite_bytes(semidefinite_order, self.factors_semidefinite_cones)
        if needed > usable_bytes():
            raise SolverError(
                "unsupported",
                f"{self.name} would need about {needed / 2**30:,.0f} GiB for a semidefinite cone "
                f"of order {semidefinite_order:,}, and there are {usable_bytes() / 2**30:,.0f}: "
                "use -f conic, which has the optimum of sdp",
            )

    def refusal(self, option: str, cause: object) -> SolverError:
        return SolverError("error", f"{self.name} refuses the option {option}: {cause}")


@dataclass(frozen=True)
class Solution:
    """A conic solver's answer: its outcome, the point, and the linear rows' multipliers."""

    outcome: Outcome
    point: Array
    multipliers: Array


class ConicAdapter(Adapter):
    """A solver of programs in standard conic form."""

    def run(self, model: Model, settings: SolverSettings) -> Outcome:
        try:
            compiled = compile_model(model)
        except SolverError as error:
            raise SolverError(error.status, f"{self.name}: {error}") from None
        for cone in compiled.program.cones_of(Kind.SEMIDEFINITE):
            self.check_memory(order(len(cone.rows)))
        solution = self.solve_program(compiled.program, settings)
        outcome = solution.outcome
        if not outcome.has_point:
            return outcome
        if not np.isfinite(solution.point).all():
            return replace(outcome, status="error")
        compiled.columns.load(solution.point)
        duals, objective = compiled.duals(solution.multipliers), compiled.objective(solution.point)
        return replace(outcome, duals=duals, objective=objective)

    @abstractmethod
    def solve_program(self, program: ConicProgram, settings: SolverSettings) -> Solution: ...
