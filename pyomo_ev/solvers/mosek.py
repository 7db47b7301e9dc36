"""MOSEK through its Optimizer API, with its own second-order, power and semidefinite cones."""

import sys
from functools import cache
from time import perf_counter
from typing import Any

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.solvers.adapter import ConicAdapter, Outcome, Solution, SolverSettings, extra
from pyomo_ev.solvers.cones import Kind
from pyomo_ev.solvers.program import ConicProgram, Matrix, Rows, scaled_triangle

# By the names of MOSEK's solution statuses. Any other is an error.
STATUSES = {
    "optimal": "optimal",
    "prim_and_dual_feas": "inaccurate",
    "prim_feas": "inaccurate",
    "prim_infeas_cer": "infeasible",
    "dual_infeas_cer": "unbounded",
}
LICENCE = (
    "mosek has no licence: get a trial or academic one at https://www.mosek.com, and save it as "
    "~/mosek/mosek.lic or name it in MOSEKLM_LICENSE_FILE"
)


class Mosek(ConicAdapter):
    name = module = "mosek"
    install = extra("mosek")
    factors_semidefinite_cones = True

    def missing(self) -> str | None:
        return super().missing() or _licence_trouble()

    def solve_program(self, program: ConicProgram, settings: SolverSettings) -> Solution:
        import mosek

        with mosek.Task() as task:
            put_program(task, program)
            self.put_settings(task, settings)
            start = perf_counter()
            try:
                stop = task.optimize()
            except mosek.Error as error:
                failure = Outcome("error", str(error), None, perf_counter() - start)
                return Solution(failure, np.zeros(0), np.zeros(0))
            return read_solution(task, stop, perf_counter() - start)

    def put_settings(self, task: Any, settings: SolverSettings) -> None:
        import mosek

        # Only the interior-point solution is read.
        task.putintparam(mosek.iparam.optimizer, mosek.optimizertype.intpnt)
        if settings.log:
            task.set_Stream(mosek.streamtype.log, sys.stdout.write)
        if settings.time_limit:
            task.putdouparam(mosek.dparam.optimizer_max_time, settings.time_limit)
        for option, setting in settings.options.items():
            try:
                task.putparam(option, str(setting))
            except mosek.Error as error:
                raise self.refusal(option, error) from None


def put_program(task: Any, program: ConicProgram) -> None:
    """Fill an empty task. Linear rows become constraints, and cones affine conic constraints."""
    task.appendvars(program.width)
    task.putvarboundslice(0, program.width, *_bounds(program.lower, program.upper))
    task.putcslice(0, program.width, program.cost_vector())
    task.putcfix(program.cost.constant)

    linear = Matrix.stack(program.width, Rows.of(program.zero + program.nonnegative))
    height = linear.shape[0]
    upper = np.where(np.arange(height) < len(program.zero), -linear.constants, np.inf)
    task.appendcons(height)
    task.putaijlist(linear.indices.tolist(), linear.columns.tolist(), linear.data)
    task.putconboundslice(0, height, *_bounds(-linear.constants, upper))

    blocks = [
        scaled_triangle(cone, by_columns=True) if cone.kind is Kind.SEMIDEFINITE else cone.rows
        for cone in program.cones
    ]
    conic = Matrix.stack(program.width, Rows.of([row for block in blocks for row in block]))
    task.appendafes(conic.shape[0])
    task.putafefentrylist(conic.indices.tolist(), conic.columns.tolist(), conic.data)
    task.putafegslice(0, conic.shape[0], conic.constants)
    first = 0
    for cone in program.cones:
        if cone.weight is not None:
            domain = task.appendprimalpowerconedomain(
                3, [float(cone.weight), float(1 - cone.weight)]
            )
        elif cone.kind is Kind.SEMIDEFINITE:
            domain = task.appendsvecpsdconedomain(len(cone.rows))
        else:
            domain = task.appendquadraticconedomain(len(cone.rows))
        task.appendaccseq(domain, first, None)
        first += len(cone.rows)


def read_solution(task: Any, stop: Any, seconds: float) -> Solution:
    """The interior-point solution of a task whose optimizer returned the code `stop`."""
    import mosek

    interior = mosek.soltype.itr
    defined = task.solutiondef(interior)
    word = str(task.getsolsta(interior)).removeprefix("solsta.") if defined else "no solution"
    status = "time_limit" if stop == mosek.rescode.trm_max_time else STATUSES.get(word, "error")
    outcome = Outcome(
        status, f"{word} ({stop})", task.getintinf(mosek.iinfitem.intpnt_iter), seconds
    )
    if not defined:
        return Solution(outcome, np.zeros(0), np.zeros(0))
    return Solution(outcome, np.array(task.getxx(interior)), np.array(task.gety(interior)))


def _bounds(lower: Array, upper: Array) -> tuple[list[Any], Array, Array]:
    from mosek import boundkey

    keys = boundkey.fr, boundkey.lo, boundkey.up, boundkey.ra, boundkey.fx
    kinds = np.isfinite(lower) + 2 * np.isfinite(upper) + (lower == upper)
    lower, upper = (np.where(np.isinf(bound), 0, bound) for bound in (lower, upper))
    return [keys[kind] for kind in kinds], lower, upper


@cache
def _licence_trouble() -> str | None:
    import mosek

    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        return f"{LICENCE} ({str(error.errno).removeprefix('rescode.')})"
    return None
