"""No solver is believed: a point is verified, and a failure is diagnosed."""

from dataclasses import replace

import numpy as np
from pyomo.core import Constraint, value

from pyomo_ev.components.expressions import Model
from pyomo_ev.errors import listing
from pyomo_ev.instance import Instance
from pyomo_ev.planning import records
from pyomo_ev.planning.dispatch import Dispatch, round_first_step
from pyomo_ev.planning.formulation import Formulation, shared_components
from pyomo_ev.planning.plan import Plan
from pyomo_ev.programs.program import Program
from pyomo_ev.programs.verifier import TOLERANCE, Audit, cars_per_region
from pyomo_ev.solvers.adapter import Outcome
from pyomo_ev.solvers.residuals import largest_violation


def assess(blank: Plan, formulation: Formulation, model: Model, outcome: Outcome) -> Plan:
    """Fill in the `blank` plan, after checking the solver's outcome against the instance."""
    if outcome.has_point:
        plan = _verified(replace(blank, status=outcome.status), model, outcome, formulation)
    else:
        status = "time_limit" if outcome.status == "time_limit" else "error"
        errors = [f"{blank.solver} stopped without a plan: {outcome.message}"]
        plan = replace(blank, status=status, errors=errors)
    if plan.status in ("optimal", "time_limit"):
        return plan
    if diagnosis := formulation.program.diagnose(model.instance):
        return replace(blank, status="infeasible", diagnosis=diagnosis, errors=[diagnosis["cause"]])
    if outcome.status == "infeasible" and not formulation.is_bundled:
        cause = (
            f"the shared constraints can be met, but not with those that {plan.formulation} adds"
        )
        return replace(plan, status="infeasible", errors=[cause])
    if formulation.needs.nonlinear:
        hint = "squared slacks can stall a solver, as can the kink ZᵀΣZ = 0: try -f "
        hint += formulation.program.default or "with a convex formulation"
        return replace(plan, errors=[*plan.errors, hint])
    return plan


def _verified(plan: Plan, model: Model, outcome: Outcome, formulation: Formulation) -> Plan:
    data, program = model.instance, formulation.program
    decision = program.lift(data, program.decision(model))
    audit = program.verify(data, decision)
    claimed = value(model.total_cost) if outcome.objective is None else outcome.objective
    own = 0.0 if formulation.is_bundled else claimed - _verified_cost(model, program)
    errors = _objections(audit, claimed - own)
    if not formulation.is_bundled:
        errors += _own_objections(model)
    terms, warnings = {name: audit.terms[name] for name in program.terms}, list(plan.warnings)
    if abs(own) > 1e-10 * max(1, abs(audit.objective)):
        terms["other"] = own
        warnings.append("the verifier cannot check the term that this formulation adds to the cost")
    tables = {
        "flows": records.flow_records(data, decision),
        "regions": records.region_records(
            data, program, audit, program.region_values(model, audit, outcome.duals)
        ),
        **program.tables(data, audit),
    }
    plan = replace(
        plan,
        objective=sum(terms.values()),
        terms=terms,
        max_violation=audit.max_violation,
        violations=audit.violations,
        certificate=program.certificate(data, audit),
    )
    if errors:
        # No dispatch is made from a plan that failed.
        return replace(plan, status="inaccurate", errors=errors, warnings=warnings, records=tables)
    if outcome.status != "optimal":
        errors = [
            f"the plan is feasible, but {plan.solver} did not prove it optimal: {outcome.message}"
        ]
    dispatch = round_first_step(data, decision, audit, program.cost_of_available(model, audit))
    return replace(
        plan,
        errors=errors,
        warnings=warnings + program.warnings(data, audit) + _dispatch_warnings(data, dispatch),
        rounding=records.rounding_record(dispatch)
        | program.describe_rounding(model, dispatch.available),
        records=tables | {"dispatch": records.flow_records(data, dispatch)},
    )


def _verified_cost(model: Model, program: Program) -> float:
    """Return what the model makes of the terms that the verifier knows."""
    terms = (model.component(f"{name}_cost") for name in program.terms)
    return sum(value(term, exception=False) or 0.0 for term in terms)


def _objections(audit: Audit, claimed: float) -> list[str]:
    objections = [
        f"the plan fails the check that {name}, by {size:.2g}"
        for name, size in audit.violations.items()
        if size > TOLERANCE
    ]
    if not abs(claimed - audit.objective) <= TOLERANCE * max(1, abs(audit.objective)):
        objections.append(
            f"the model puts the cost at {claimed:.9g}, but it is {audit.objective:.9g}"
        )
    return objections


def _own_objections(model: Model) -> list[str]:
    """The verifier does not know a user's constraints, so Pyomo evaluates those."""
    constraints = model.component_data_objects(Constraint, active=True)
    own = (c for c in constraints if c.parent_component().name not in shared_components())
    size, name = largest_violation(own, cars_per_region(model.instance))
    return [f"the plan breaks the constraint {name}, by {size:.2g}"] if size > TOLERANCE else []


def _dispatch_warnings(data: Instance, dispatch: Dispatch) -> list[str]:
    warnings = []
    fractional = (
        np.abs([cars - np.rint(cars) for cars in (data.vacant, data.low_battery)]) > 1e-6
    ).any(0)
    if fractional.any():
        regions = listing(np.array(data.REGIONS)[fractional])
        warnings.append(
            f"the fleet holds parts of cars ({regions}): only whole cars are dispatched"
        )
    if dispatch.largest_shift > 1:
        warnings.append(
            f"the dispatch differs from the plan by up to {dispatch.largest_shift:.1f} cars in a "
            "region, because it sends the whole cars that exist, and only those"
        )
    return warnings
