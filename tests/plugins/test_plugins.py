"""Our solvers behave as Pyomo's own do, behind both of its interfaces."""

import io
import logging
import subprocess
import sys
from contextlib import redirect_stdout
from math import inf
from pathlib import Path
from runpy import run_path

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from test_conic_front_end import KERNEL_CONES
from test_solvers import blank, distance_to_a_line, linear, maximised

import pyomo_ev
import pyomo_ev.plugins
from pyomo_ev import SolverError
from pyomo_ev.planning.formulation import load


@pytest.fixture(params=["clarabel", "scs", "ev_ipopt"])
def solver(request):
    if not (solver := pyo.SolverFactory(request.param)):
        pytest.skip(f"{request.param} is not installed")
    return solver


def with_suffixes(m):
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


def iteration_limit(solver):
    return "max_iters" if solver.name == "scs" else "max_iter"


@pytest.mark.parametrize("problem", [linear, maximised])
def test_results_hold_the_bounds_on_the_objective(solver, problem):
    known = problem()
    found = solver.solve(known.model).Problem[0]
    assert (found.lower_bound, found.upper_bound) == pytest.approx((known.optimum,) * 2)
    stopped = solver.solve(problem().model, timelimit=1e-9, load_solutions=False)
    assert stopped.solver.termination_condition == "maxTimeLimit"
    assert "time" in stopped.solver.message.lower()
    assert (stopped.problem.lower_bound, stopped.problem.upper_bound) == (-inf, inf)


@pytest.mark.parametrize("problem", [linear, maximised])
def test_suffixes_agree_with_those_of_highs(solver, problem):
    ours, theirs = (with_suffixes(problem().model) for _ in range(2))
    for m, chosen in (ours, solver), (theirs, pyo.SolverFactory("highs")):
        m.x[0].setub(2.5)
        chosen.solve(m)
    for name in "dual", "rc":
        found = {part.name: price for part, price in ours.component(name).items()}
        expected = {part.name: price for part, price in theirs.component(name).items()}
        assert found == pytest.approx({part: expected[part] for part in found}, abs=1e-5)
        assert max(map(abs, found.values())) > 0.1


def test_a_city_gets_the_same_duals_of_its_cones_from_every_solver(solver):
    ours, theirs = (with_suffixes(load("conic").build(pyomo_ev.read("by_hand"))) for _ in range(2))
    pyo.assert_optimal_termination(solver.solve(ours))
    pyo.SolverFactory("clarabel").solve(theirs)
    cones = [c for c in ours.dual if c.body.polynomial_degree() is None]
    assert len(cones) == 2
    for cone in cones:
        assert ours.dual[cone] == pytest.approx(theirs.dual[theirs.find_component(cone)], rel=1e-3)
        assert ours.dual[cone] < -0.1


@pytest.mark.parametrize("failure", ["infeasible", "maxTimeLimit"])
def test_a_failed_second_solve_warns_and_leaves_no_old_duals(solver, failure):
    m = with_suffixes(distance_to_a_line().model)
    solver.solve(m)
    m.x[0].setub(4 if failure == "infeasible" else None)
    limit = 1e-9 if failure == "maxTimeLimit" else None
    with LoggingIntercept(level=logging.WARNING) as said:
        solver.solve(m, timelimit=limit, load_solutions=False)
        assert not said.getvalue()
        solver.solve(m, timelimit=limit)
    assert failure in said.getvalue()
    assert not m.dual
    assert all(x.stale for x in m.x.values())


def test_only_the_variables_that_were_solved_for_are_fresh(solver):
    m = linear().model
    m.unused = pyo.Var(initialize=7)
    solver.solve(m)
    assert (m.x[0].stale, m.unused.stale, m.unused.value) == (False, True, 7)


def test_a_misspelt_keyword_is_named(solver):
    solver.solve(linear().model, keepfiles=False, symbolic_solver_labels=True, warmstart=True)
    for wrong, right in ("timelimt", "timelimit"), ("option", "options"), ("Tee", "tee"):
        with pytest.raises(ValueError, match=f"no keyword {wrong}; did you mean {right}"):
            solver.solve(linear().model, **{wrong: 5})
    with LoggingIntercept(level=logging.WARNING) as said:
        pyo.SolverFactory(solver.name, optoins={})
    assert "optoins" in said.getvalue()


@pytest.mark.parametrize("one", [1, 1.0, "1", "1e0"])
def test_options_may_be_numbers_or_text(solver, one):
    count = iteration_limit(solver)
    real = {"clarabel": "time_limit", "scs": "time_limit_secs", "ev_ipopt": "max_cpu_time"}
    switch = {"clarabel": "presolve_enable", "scs": "normalize", "ev_ipopt": "print_user_options"}
    others = {real[solver.name]: 600, switch[solver.name]: "false"}
    for keywords in (
        {"options": {count: one, **others}},
        {"options": f"{count}={one}"},
        {"options_string": f"{count}={one}", "options": others},
    ):
        results = solver.solve(linear().model, load_solutions=False, **keywords)
        assert results.solver.termination_condition == "maxIterations"
    pyo.assert_optimal_termination(solver.solve(linear().model))


def test_the_log_goes_to_sys_stdout_and_to_a_file(solver, tmp_path, capfd):
    with redirect_stdout(io.StringIO()) as shown:
        solver.solve(linear().model, tee=True, logfile=tmp_path / "log")
    assert "iter" in shown.getvalue()
    assert (tmp_path / "log").read_text() == shown.getvalue()
    solver.solve(linear().model)
    assert capfd.readouterr() == ("", "")


def test_a_block_is_solved_by_itself(solver):
    m, x = blank(1, bounds=(0, 4))
    m.part = pyo.Block([1, 2])
    for n, part in m.part.items():
        part.y = pyo.Var(bounds=(n, None))
        part.cost = pyo.Objective(expr=part.y - x)
    solver.solve(m.part[2])
    assert (x.value, m.part[2].y.value, m.part[1].y.value) == (
        pytest.approx(4),
        pytest.approx(2),
        None,
    )


def test_a_model_with_nothing_to_decide(solver):
    m, x = blank(1)
    x.fix(2)
    m.cost = pyo.Objective(expr=x)
    assert solver.solve(m).problem.upper_bound == 2
    m.more = pyo.Constraint(expr=x >= 3)
    assert solver.solve(m, load_solutions=False).solver.termination_condition == "infeasible"
    with pytest.raises(SolverError, match="create_instance"):
        solver.solve(pyo.AbstractModel())
    with pytest.raises(TypeError, match="solves a Pyomo model"):
        solver.solve("model.lp")


@pytest.mark.parametrize(
    "nothing",
    [
        lambda m, x, y: (x + y) * 0,
        lambda m, x, y: m.weight * pyo.exp(x + y),
        lambda m, x, y: x * y * m.weight,
        lambda m, x, y: (x + y) ** m.weight - 1,
    ],
)
def test_a_term_with_a_weight_of_zero_needs_no_values(solver, nothing):
    m, x, y = blank(2)
    m.x.set_values({0: None, 1: None})
    m.weight = pyo.Param(initialize=0, mutable=True)
    m.cost = pyo.Objective(expr=(x - 1) ** 2 + (y - 2) ** 2 + nothing(m, x, y))
    assert solver.solve(m).problem.upper_bound == pytest.approx(0, abs=1e-6)
    assert (x.value, y.value) == pytest.approx((1, 2), abs=1e-4)


@pytest.mark.parametrize("name", KERNEL_CONES)
def test_a_kernel_cone_is_solved_or_refused_by_name(solver, name):
    cone, most = KERNEL_CONES[name]
    m = pmo.block()
    m.x = pmo.variable()
    m.gain = pmo.objective(m.x, sense=pmo.maximize)
    m.cone = cone(pmo.conic, m.x)
    if name == ("matrix" if solver.name == "ev_ipopt" else "exponential"):
        with pytest.raises(SolverError, match=r"cone\.q"):
            solver.solve(m)
    else:
        pyo.assert_optimal_termination(solver.solve(m))
        assert m.x.value == pytest.approx(most or 0, abs=1e-5)


def test_the_interface_of_pyomo_contrib_solver(solver):
    m, contrib = with_suffixes(distance_to_a_line().model), ContribFactory(solver.name)
    assert contrib.available()
    results = contrib.solve(m, load_solutions=False, time_limit=60)
    assert m.x[0].value == 1
    assert (results.incumbent_objective, results.objective_bound) == pytest.approx((5, 5))
    assert results.solution_loader.get_duals([m.cone]) == pytest.approx({m.cone: -1})
    assert "iter" in results.solver_log
    contrib.solve(m)
    assert (m.x[0].value, m.dual[m.line]) == pytest.approx((5, 0.2), rel=1e-5)

    lenient = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    stopped = contrib.solve(m, solver_options={iteration_limit(solver): 1}, **lenient)
    assert stopped.termination_condition == TerminationCondition.iterationLimit
    m.x[0].setub(4)
    with pytest.raises(NoOptimalSolutionError):
        contrib.solve(m)
    with pytest.raises(NoSolutionError):
        contrib.solve(m, **lenient).solution_loader.load_vars()
    with pytest.raises(ValueError, match="timelimt"):
        contrib.solve(m, timelimt=5)


def test_mpi_sppys_extensive_form_has_the_nominal_optimum(monkeypatch):
    pytest.importorskip("mpisppy")
    monkeypatch.setattr(sys, "argv", ["extensive_form.py"])
    example = run_path(str(Path(__file__).parents[2] / "examples" / "extensive_form.py"))
    ours = pyomo_ev.solve(pyomo_ev.read("riverside"), "nominal").objective
    assert example["form"].get_objective_value() == pytest.approx(ours, rel=1e-6)


@pytest.mark.slow
def test_the_pyomo_command_passes_options_as_text(tmp_path):
    (tmp_path / "disc.py").write_text(
        "import pyomo.environ as pyo\n"
        "import pyomo_ev.plugins\n"
        "model = pyo.ConcreteModel()\n"
        "model.x = pyo.Var(bounds=(2, 3))\n"
        "model.cost = pyo.Objective(expr=model.x)\n"
    )
    for options, ending in ("max_iter=1", "maxIterations"), ("timelimit=60 verbose=0", "optimal"):
        command = "solve", "disc.py", "--solver=clarabel", f"--solver-options={options}"
        main = "from pyomo.scripting.pyomo_main import main; main()"
        subprocess.run([sys.executable, "-c", main, *command], cwd=tmp_path, check=True)
        (saved,) = tmp_path.glob("results.*")
        assert ending in saved.read_text()
