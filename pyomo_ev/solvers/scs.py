"""SCS, a first-order solver: the one for large semidefinite cones."""

from time import perf_counter

from pyomo_ev.solvers.adapter import ConicAdapter, Outcome, Solution, SolverSettings
from pyomo_ev.solvers.program import ConicProgram
from pyomo_ev.solvers.stacked import Stacked
from pyomo_ev.solvers.towers import without_power_cones

# By SCS's status values. Any other is an error, and so is a mere guess at the last two.
STATUSES = {
    1: "optimal",  # SOLVED
    2: "inaccurate",  # SOLVED_INACCURATE
    -1: "unbounded",  # UNBOUNDED
    -2: "infeasible",  # INFEASIBLE
}
_INTERRUPTED = -5
_TOLERANCE = 1e-8  # SCS's own 1e-4 is far from what the verifier asks


class Scs(ConicAdapter):
    name = module = "scs"
    install = "pip install scs"

    def solve_program(self, program: ConicProgram, settings: SolverSettings) -> Solution:
        import scs
        from scipy.sparse import csc_matrix

        form = Stacked.of(without_power_cones(program), triangle_by_columns=True)
        matrix = csc_matrix(
            (form.matrix.data, form.matrix.indices, form.matrix.indptr), form.matrix.shape
        )
        cones = {
            "z": form.zero,
            "l": form.nonnegative,
            "q": form.second_order,
            "s": form.semidefinite,
        }
        options = {"eps_abs": _TOLERANCE, "eps_rel": _TOLERANCE, "verbose": settings.log}
        options |= {"time_limit_secs": settings.time_limit or 0, **settings.options}
        start = perf_counter()
        try:
            solver = scs.SCS(
                {"A": matrix, "b": form.matrix.constants, "c": form.cost}, cones, **options
            )
        except (TypeError, ValueError) as error:
            raise self.refusal(", ".join(settings.options) or "or the data", error) from None
        answer = solver.solve()
        code, word = answer["info"]["status_val"], answer["info"]["status"]
        if code == _INTERRUPTED:  # SCS takes Ctrl-C for itself
            raise KeyboardInterrupt
        # At its time limit SCS returns its best guess, and says why only in words.
        status = "time_limit" if "time_limit" in word else STATUSES.get(code, "error")
        outcome = Outcome(status, word, answer["info"]["iter"], perf_counter() - start)
        return Solution(
            outcome, answer["x"] * form.variable_unit, answer["y"] * form.multiplier_unit
        )
