"""Ipopt through cyipopt, with exact derivatives from our own tape."""

from collections.abc import Callable
from contextlib import suppress
from time import perf_counter
from typing import Any

import numpy as np
from pyomo.common.tee import capture_output
from pyomo.core import Constraint

from pyomo_ev.arrays import Array
from pyomo_ev.errors import SolverError
from pyomo_ev.solvers.adapter import Adapter, Outcome, SolverSettings, extra
from pyomo_ev.solvers.compiler import Model, bounded_body, the_objective
from pyomo_ev.solvers.cones import Kind
from pyomo_ev.solvers.conic_form import UnreadableError
from pyomo_ev.solvers.interrupts import deferred_interrupt
from pyomo_ev.solvers.stacked import typical_size

# By the codes of Ipopt's ApplicationReturnStatus. Any other is an error.
STATUSES = {
    0: "optimal",  # Solve_Succeeded
    1: "inaccurate",  # Solved_To_Acceptable_Level
    2: "infeasible",  # Infeasible_Problem_Detected
    3: "inaccurate",  # Search_Direction_Becomes_Too_Small
    4: "unbounded",  # Diverging_Iterates
    6: "optimal",  # Feasible_Point_Found, where there are no degrees of freedom
    -4: "time_limit",  # Maximum_CpuTime_Exceeded
    -5: "time_limit",  # Maximum_WallTime_Exceeded
}
_OPTIONS = {
    "sb": "yes",  # no banner
    "tol": 1e-9,
    "max_iter": 500,  # four times what a large city takes; at a kink, no number is enough
    # A region without cars leaves no interior, so the early barrier problems are slow to polish.
    "barrier_tol_factor": 1e3,
    "bound_relax_factor": 1e-10,  # a steep penalty magnifies Ipopt's own 1e-8 past the verifier
    "honor_original_bounds": "yes",
    "check_derivatives_for_naninf": "yes",  # or a NaN can crash the linear solver
}


class Problem:
    """A model in the form of cyipopt's callbacks. Output 0 of the tape is the objective."""

    def __init__(self, model: Model) -> None:
        from pyomo_ev.solvers.tape import Recorder, Tape

        self.columns, part = Recorder(), the_objective(model)
        self.sense = 1 if part is None else int(part.sense)
        self.rows, sides = [], []
        try:
            outputs = [self.columns.affine(0 if part is None else part.expr).times(self.sense)]
            for part in model.component_data_objects(Constraint, active=True):
                lower, body, upper = bounded_body(part)
                row = self.columns.affine(body)
                # A constraint without variables would cost Ipopt a degree of freedom.
                if row.columns or not lower - 1e-9 <= row.constant <= upper + 1e-9:
                    outputs.append(row)
                    self.rows.append(part)
                    sides.append((lower, upper))
        except UnreadableError as error:
            raise SolverError("unsupported", f"ipopt: {part.name} {error}") from None
        self.sides = np.reshape(sides, (-1, 2)).T
        self.tape = Tape(self.columns, outputs)
        self._row, self._column = np.divmod(self.tape.jacobian_cells, max(1, self.tape.width))
        self.start = np.array([v.value or 0.0 for v in self.columns.variables], float)
        self.iterations = 0
        self.interrupted: Callable[[], bool] = lambda: False

    def objective(self, x: Array) -> float:
        return float(self.tape.values(x)[0])

    def constraints(self, x: Array) -> Array:
        return self.tape.values(x)[1:]

    def gradient(self, x: Array) -> Array:
        first = self._row == 0
        return np.bincount(self._column[first], self.tape.jacobian(x)[first], len(x)).astype(float)

    def jacobianstructure(self) -> tuple[Array, Array]:
        return self._row[self._row > 0] - 1, self._column[self._row > 0]

    def jacobian(self, x: Array) -> Array:
        return self.tape.jacobian(x)[self._row > 0]

    def hessianstructure(self) -> tuple[Array, Array]:
        return np.divmod(self.tape.hessian_cells, self.tape.width)

    def hessian(self, x: Array, multipliers: Array, objective_factor: float) -> Array:
        return self.tape.hessian(x, np.append(objective_factor, multipliers))

    def intermediate(self, mode: int, iteration: int, *progress: float) -> bool:
        """Whether to go on."""
        self.iterations = iteration
        return not self.interrupted()

    def scaling(self, unit: Array) -> tuple[float, Array, Array]:
        """Factors that bring the objective, the variables and the constraints near 1."""
        slopes = np.nan_to_num(self.tape.jacobian(unit), posinf=0, neginf=0) * unit[self._column]
        largest = np.zeros(len(self.rows) + 1)
        np.maximum.at(largest, self._row, np.abs(slopes))
        return (
            1 / typical_size(slopes[self._row == 0]),
            1 / unit,
            1 / np.where(largest, largest, 1)[1:],
        )


class Ipopt(Adapter):
    name, module = "ipopt", "cyipopt"
    install = f"{extra('ipopt-wheel')}, or with a system Ipopt, the extra `ipopt`"
    cones = frozenset({Kind.SECOND_ORDER, Kind.POWER})
    nonlinear = True

    def version(self) -> str | None:
        if not self.is_installed():
            return None
        import cyipopt

        return ".".join(map(str, cyipopt.IPOPT_VERSION))

    def _set_option(self, solver: Any, option: str, setting: Any) -> None:
        """Ipopt wants 10.0 for a real number and "yes" for true, and prints its complaints."""
        readings = [setting, float(setting)] if isinstance(setting, int) else [setting]
        for reading in [("no", "yes")[setting]] if isinstance(setting, bool) else readings:
            with capture_output(capture_fd=True) as complaint, suppress(TypeError):
                return solver.add_option(option, reading)
        cause = complaint.getvalue().strip().partition("\n")[0]
        raise self.refusal(option, cause or f"it cannot be {setting!r}")

    def run(self, model: Model, settings: SolverSettings) -> Outcome:
        import cyipopt

        problem = Problem(model)
        if not problem.tape.width:
            raise SolverError("unsupported", "ipopt: the model has no free variables")
        solver = cyipopt.Problem(
            problem.tape.width,
            len(problem.rows),
            problem,
            *problem.columns.bounds(),
            *problem.sides,
        )
        options: dict[str, Any] = {"print_level": 5 if settings.log else 0, **_OPTIONS}
        if model.component("scaling_factor") is not None:
            solver.set_problem_scaling(*problem.scaling(problem.columns.units(model)))
            options["nlp_scaling_method"] = "user-scaling"
        if settings.time_limit:
            clock = "max_wall_time" if cyipopt.IPOPT_VERSION >= (3, 14) else "max_cpu_time"
            options[clock] = float(settings.time_limit)
        for option, setting in options.items():
            solver.add_option(option, setting)
        for option, setting in settings.options.items():
            self._set_option(solver, option, setting)
        start = perf_counter()
        with deferred_interrupt() as problem.interrupted:
            point, answer = solver.solve(problem.start)
        duals = zip(problem.rows, (-problem.sense * answer["mult_g"]).tolist(), strict=True)
        outcome = Outcome(
            STATUSES.get(answer["status"], "error"),
            answer["status_msg"].decode(),
            problem.iterations,
            perf_counter() - start,
            dict(duals),
        )
        if outcome.has_point:
            problem.columns.load(point)
        return outcome
