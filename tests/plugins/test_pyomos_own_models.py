"""The models with which Pyomo tests its own solver interfaces, in both its modelling layers."""

from math import inf
from unittest import TestCase

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from mosek_stand_in import MosekStandIn
from pyomo.core.expr import differentiate
from pyomo.solvers.tests.models.base import all_models

import pyomo_ev.plugins  # noqa: F401
from pyomo_ev import SolverError


@pytest.fixture(params=["clarabel", "scs", "ev_ipopt", "ev_mosek"])
def solver(request):
    solver = pyo.SolverFactory(request.param)
    if not solver.adapter.is_installed():
        pytest.skip(f"{request.param} is not installed")
    if request.param == "ev_mosek" and not solver.available(exception_flag=False):
        solver.adapter = MosekStandIn()
    return solver


@pytest.mark.parametrize("name", all_models())
def test_each_is_solved_or_refused_by_name(solver, name):
    case = all_models(name)()
    case.disable_suffix_tests = False
    case.generate_model(["dual", "rc"])
    model = case.model
    if case.capabilities & {"integer", "sos1", "sos2"}:
        with pytest.raises(SolverError, match=r"\S+ is (not continuous|a SOSConstraint)"):
            solver.solve(model)
        return
    results = solver.solve(model, load_solutions=False)
    expected = next((word for word in ("infeasible", "unbounded") if word in name), "optimal")
    assert results.solver.termination_condition == expected
    if expected != "optimal":
        return
    case.post_solve_test_validation(TestCase(), results)
    if isinstance(model, pmo.block):
        model.load_solution(results.solution(0))
    else:
        model.solutions.load_from(results)
    assert_optimal(model)


def assert_optimal(model, tolerance=1e-4):
    """Check the Karush-Kuhn-Tucker conditions, since Pyomo installs none of its own answers."""
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    variables = [v for v in model.component_data_objects(pyo.Var) if not v.stale and not v.fixed]
    parts = [(v, v.lb, v, v.ub, model.rc) for v in variables]
    for c in model.component_data_objects(pyo.Constraint, active=True):
        parts.append((c, c.lb, c.body, c.ub, model.dual))
    lagrangian = objective.expr
    for part, lower, body, upper, suffix in parts:
        level, price = pyo.value(body), suffix.get(part, 0)
        above = inf if lower is None else level - lower
        below = inf if upper is None else upper - level
        assert min(above, below) > -tolerance, part.name
        if abs(price) > tolerance:
            assert (above if price * int(objective.sense) > 0 else below) < tolerance, part.name
        lagrangian = lagrangian - price * body
    slopes = differentiate(lagrangian, wrt_list=variables, mode="reverse_numeric")
    assert slopes == pytest.approx([0] * len(variables), abs=1e-3)
