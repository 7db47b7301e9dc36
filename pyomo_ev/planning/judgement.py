"""No solver is believed: a point is verified, and a failure is diagnosed."""

from dataclasses import replace

import numpy as np
from pyomo.core import Constraint, value

from pyomo_ev.arrays import Array
from pyomo_ev.components.data import Model
from pyomo_ev.errors import listing
from pyomo_ev.instance import Instance
from pyomo_ev.planning import records
from pyomo_ev.planning.diagnosis import diagnose
from pyomo_ev.planning.dispatch import Dispatch, round_first_step
from pyomo_ev.planning.formulation import TERMS, Formulation, decision_of, shared_components
from pyomo_ev.planning.plan import Plan
from pyomo_ev.planning.verifier import TOLERANCE, Audit, cars_per_region, scarcity_bound, verify
from pyomo_ev.solvers.adapter import Outcome
from pyomo_ev.solvers.residuals import largest_violation


def judged(blank: Plan, formulation: Formulation, model: Model, outcome: Outcome) -> Plan:
    """The `blank` plan, filled in with what a solve of `model` came to."""
    if outcome.has_point:
        plan = _verified(replace(blank, status=outcome.status), model, outcome, formulation)
    else:
        status = "time_limit" if outcome.status == "time_limit" else "error"
        errors = [f"{blank.solver} stopped without a plan: {outcome.message}"]
        plan = replace(blank, status=status, errors=errors)
    if plan.status in ("optimal", "time_limit"):
        return plan
    if diagnosis := diagnose(model.instance, formulation.is_robust):
        return replace(blank, status="infeasible", diagnosis=diagnosis, errors=[diagnosis["cause"]])
    if outcome.status == "infeasible" and not formulation.is_bundled:
        cause = (
            f"the shared constraints can be met, but not with those that {plan.formulation} adds"
        )
        return replace(plan, status="infeasible", errors=[cause])
    if formulation.needs_nonlinear_solver:
        hint = "squared slacks can stall a solver, as can the kink ZᵀΣZ = 0: try -f conic"
        return replace(plan, errors=[*plan.errors, hint])
    return plan


def _verified(plan: Plan, model: Model, outcome: Outcome, formulation: Formulation) -> Plan:
    data, decision, robust = model.instance, decision_of(model), formulation.is_robust
    audit = verify(data, decision, robust)
    # A solver may leave Z a hair under its bound. Lifting it prices the flows at their true cost,
    # and more than a hair then shows as a gap to the cost that the model claims.
    lifted = np.maximum(decision.scarcity, scarcity_bound(data, audit.arrivals))
    if not np.isinf(lifted).any():
        audit = verify(data, replace(decision, scarcity=lifted), robust)
    claimed = value(model.total_cost) if outcome.objective is None else outcome.objective
    own = 0.0 if formulation.is_bundled else claimed - _shared_cost(model)
    errors = _objections(audit, claimed - own)
    if not formulation.is_bundled:
        errors += _own_objections(model)
    terms, warnings = dict(audit.terms), list(plan.warnings)
    if abs(own) > 1e-10 * max(1, abs(audit.objective)):
        terms["other"] = own
        warnings.append("the verifier cannot check the term that this formulation adds to the cost")
    tables = {
        "flows": records.flow_records(data, decision),
        "regions": records.region_records(data, audit, _band_prices(model, outcome)),
    }
    plan = replace(
        plan,
        objective=sum(terms.values()),
        terms=terms,
        max_violation=audit.max_violation,
        violations=audit.violations,
        certificate=records.certificate(data, audit) if robust else None,
    )
    if errors:
        # No dispatch is made from a plan that failed.
        return replace(plan, status="inaccurate", errors=errors, warnings=warnings, records=tables)
    if outcome.status != "optimal":
        errors = [
            f"the plan is feasible, but {plan.solver} did not prove it optimal: {outcome.message}"
        ]
    dispatch = round_first_step(data, decision, audit, robust)
    return replace(
        plan,
        errors=errors,
        warnings=warnings + _dispatch_warnings(data, dispatch),
        rounding=records.rounding_record(dispatch),
        records=tables | {"dispatch": records.flow_records(data, dispatch)},
    )


def _shared_cost(model: Model) -> float:
    return sum(value(model.component(f"{name}_cost"), exception=False) or 0.0 for name in TERMS)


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


def _band_prices(model: Model, outcome: Outcome) -> Array:
    """What one more request in each cell would add to the cost. NaN if the solver gave no duals."""
    unknown = 0.0 if outcome.duals else np.nan
    duals = [
        outcome.duals.get(c, unknown)
        for side in (model.band_low, model.band_high)
        for c in side.values()
    ]
    return np.asarray(np.reshape(duals, (-1, *model.instance.demand.shape)).sum(axis=0))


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
