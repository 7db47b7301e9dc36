"""Build, solve, verify and round."""

import platform
from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import pyomo.version
from pyomo.common.gc_manager import PauseGC
from pyomo.core import value

from pyomo_ev.components.data import Model
from pyomo_ev.errors import InputError, SolverError, listing
from pyomo_ev.files import PathLike
from pyomo_ev.instance import Instance
from pyomo_ev.instance.table import Array
from pyomo_ev.planning import records
from pyomo_ev.planning.diagnosis import diagnose
from pyomo_ev.planning.dispatch import Dispatch, round_first_step
from pyomo_ev.planning.formulation import TERMS, decision_of, load
from pyomo_ev.planning.plan import Plan
from pyomo_ev.planning.verifier import TOLERANCE, Audit, scarcity_bound, verify
from pyomo_ev.solvers.adapter import Outcome, Settings
from pyomo_ev.solvers.registry import adapter_for
from pyomo_ev.version import __version__


class Planner:
    """Solves one instance after another, as in a receding horizon.

    `formulation` is a bundled name or the path of a `.py` file. Without a `solver`, one is
    chosen that suits the model. `options` go to the solver as they are; `log` shows its output.
    """

    def __init__(
        self,
        formulation: PathLike = "conic",
        solver: str | None = None,
        *,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
        log: bool = False,
    ) -> None:
        if time_limit is not None and not time_limit > 0:
            raise InputError(f"the time limit must be above 0 seconds, not {time_limit}")
        self._formulation = load(formulation)
        self._solver = solver
        self._settings = Settings(time_limit, options or {}, log)
        self._versions: dict[str, str | None] = {
            "pyomo-ev": __version__,
            "python": platform.python_version(),
            "pyomo": pyomo.version.version,
            "numpy": np.__version__,
        }

    def solve(self, instance: Instance) -> Plan:
        """The plan. Whatever goes wrong in the solver is its `status`, not an exception."""
        if not isinstance(instance, Instance):
            raise InputError(f"expected an instance, as from pyomo_ev.read(), not {instance!r}")
        # A model is a great many small objects, and the collector would scan them again and again.
        with PauseGC():
            start = perf_counter()
            model = self._formulation.build(instance)
            solver = self._solver or "clarabel"
            try:
                adapter = adapter_for(solver)
                outcome = adapter.solve(model, self._settings)
                if solver not in self._versions:
                    self._versions[solver] = adapter.version()
            except SolverError as error:
                outcome = Outcome(error.status, str(error))
            built = perf_counter() - start - outcome.seconds
            plan = self._interpret(model, outcome, solver)
        seconds = {"read": 0.0, "build": built, "solver": outcome.seconds}
        return replace(plan, seconds=seconds | {"total": perf_counter() - start})

    def _interpret(self, model: Model, outcome: Outcome, solver: str) -> Plan:
        data, robust = model.instance, self._formulation.is_robust
        plan = Plan(
            "error" if outcome.status == "unbounded" else outcome.status,
            self._formulation.name,
            solver,
            iterations=outcome.iterations,
            warnings=list(data.warnings),
            provenance={
                "versions": dict(self._versions),
                "inputs": [
                    {"file": file, "sha256": sha} for file, sha in data.origin.files.items()
                ],
                "instance_sha256": data.fingerprint,
                "notes": data.origin.notes,
            },
        )
        if outcome.has_point:
            plan = _verified(plan, model, outcome, robust)
        elif not outcome.seconds:  # the solver never ran
            return replace(plan, errors=[outcome.message])
        else:
            plan = replace(plan, errors=[f"{solver} stopped without a plan: {outcome.message}"])
        if plan.status in ("optimal", "time_limit"):
            return plan
        if diagnosis := diagnose(data, robust):
            return Plan(
                "infeasible",
                plan.formulation,
                solver,
                iterations=plan.iterations,
                diagnosis=diagnosis,
                warnings=list(data.warnings),
                errors=[diagnosis["cause"]],
                provenance=plan.provenance,
            )
        if plan.status == "infeasible":
            cause = f"{solver} finds no feasible plan, but the shared constraints have one: "
            if self._formulation.is_bundled:
                return replace(plan, status="error", errors=[cause + "try another solver"])
            return replace(plan, errors=[cause + f"look at those that {plan.formulation} adds"])
        return plan


def solve(
    instance: Instance,
    formulation: PathLike = "conic",
    solver: str | None = None,
    *,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    log: bool = False,
) -> Plan:
    """Solve one instance. The arguments are those of `Planner`."""
    planner = Planner(formulation, solver, time_limit=time_limit, options=options, log=log)
    return planner.solve(instance)


def _verified(plan: Plan, model: Model, outcome: Outcome, robust: bool) -> Plan:
    data, decision = model.instance, decision_of(model)
    audit = verify(data, decision, robust)
    # A solver may leave Z a hair under its bound. Lifting it prices the flows at their true cost,
    # and more than a hair then shows as a gap to the cost that the model claims.
    lifted = np.maximum(decision.scarcity, scarcity_bound(data, audit.arrivals))
    if not np.isinf(lifted).any():
        audit = verify(data, replace(decision, scarcity=lifted), robust)
    claimed = {
        name: value(model.component(f"{name}_cost"), exception=False) or 0.0 for name in TERMS
    }
    errors = _objections(audit, sum(claimed.values()))
    terms, warnings = dict(audit.terms), list(plan.warnings)
    own = value(model.total_cost) - sum(claimed.values())
    if abs(own) > 1e-12 * max(1, abs(audit.objective)):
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
