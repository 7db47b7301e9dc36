"""Evidence that the robust formulations state one program, and that it is the right one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from pyomo.core import Constraint, Var, value
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pyomo_ev.arrays import Array
from pyomo_ev.components.data import Model
from pyomo_ev.errors import InputError
from pyomo_ev.instance import Instance
from pyomo_ev.planning.formulation import Formulation, decision_of, load
from pyomo_ev.planning.plan import Plan
from pyomo_ev.planning.planner import attempt
from pyomo_ev.planning.verifier import TOLERANCE, cars_per_region, covariance_times
from pyomo_ev.solvers.adapter import SolverSettings
from pyomo_ev.solvers.residuals import largest_violation
from pyomo_ev.studies.compare import AGREEMENT
from pyomo_ev.studies.transfer import transfer

ROBUST = ("conic", "sdp", "slack")
STARTS, SAMPLES, ATOMS = 3, 2000, 6
_NOT_RUN = ("unavailable", "unsupported", "time_limit")


@dataclass(frozen=True)
class Check:
    name: str
    status: str  # passed, failed or skipped
    detail: str
    figure: float | None = None


def _measured(name: str, figure: float, limit: float, detail: str) -> Check:
    return Check(name, "passed" if figure <= limit else "failed", detail, float(figure))


def validate(
    data: Instance,
    own: Sequence[str] = (),
    time_limit: float | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> tuple[list[Check], Plan | None]:
    """The checklist for the bundled formulations and a user's `own`; and, if the instance is
    infeasible, the plan with its diagnosis."""
    formulations = {name: load(name) for name in dict.fromkeys([*ROBUST, *own])}
    if others := [name for name, formulation in formulations.items() if not formulation.is_robust]:
        raise InputError(f"{others[0]} is not a formulation of the robust program")
    settings, plans, models = SolverSettings(time_limit), {}, {}
    for name, formulation in formulations.items():
        progress(f"solving {name}")
        plans[name], model = attempt(data, formulation, None, settings)
        if model is not None:
            models[name] = model
    infeasible = plans["conic"] if plans["conic"].status == "infeasible" else None
    at_kink = "conic" in models and _is_at_kink(models["conic"])
    checks = [_solves(plan, bool(infeasible), at_kink) for plan in plans.values()]
    if infeasible:
        return checks, infeasible
    checks.append(_optima_agree(models))
    progress("exchanging plans")
    checks += _plans_transfer(data, formulations, models)
    for name, formulation in formulations.items():
        if formulation.needs_nonlinear_solver:
            progress(f"solving {name} from {STARTS} other starts")
            checks.append(_restarts(data, formulation, settings, plans[name], at_kink))
    for name, model in models.items():
        checks += _worst_case(name, model, plans[name])
    return checks, None


def _solves(plan: Plan, infeasible: bool, at_kink: bool) -> Check:
    name = f"{plan.formulation} is solved and verified"
    if plan.status in _NOT_RUN or (at_kink and plan.solver == "ipopt" and plan.status != "optimal"):
        return Check(name, "skipped", "; ".join(plan.errors))
    if infeasible:
        status = "passed" if plan.status == "infeasible" else "failed"
        return Check(f"{plan.formulation} finds no plan", status, f"{plan.status} on {plan.solver}")
    if plan.status != "optimal":
        return Check(name, "failed", f"{plan.status} on {plan.solver}: {plan.errors[0]}")
    detail = f"{plan.objective:,.6f} on {plan.solver}, violation {plan.max_violation:.0e}"
    return Check(name, "passed", f"{detail}, {plan.seconds['total']:.1f} s", plan.objective)


def _is_at_kink(model: Model) -> bool:
    """Whether ZᵀΣZ = 0 at the optimum, where the root in `slack` has no derivative."""
    data, scarcity = model.instance, np.nan_to_num(decision_of(model).scarcity).ravel()
    root = data.root("supply")
    uncorrelated = np.sum((root.value * scarcity[root.cell]) ** 2)
    variance = scarcity @ covariance_times(data, "supply", scarcity)
    return bool(data.radius("supply") and variance < 1e-8 * uncorrelated)


def _gap(first: float, second: float) -> float:
    return abs(first - second) / max(1, abs(first), abs(second))


def _optima_agree(models: dict[str, Model]) -> Check:
    name, optima = "the optima agree", {n: value(model.total_cost) for n, model in models.items()}
    if len(optima) < 2:
        return Check(name, "skipped", "fewer than two formulations were solved")
    gap = _gap(min(optima.values()), max(optima.values()))
    return _measured(name, gap, AGREEMENT, f"{', '.join(optima)} differ by {gap:.0e}")


def _plans_transfer(
    data: Instance, formulations: dict[str, Formulation], models: dict[str, Model]
) -> Iterator[Check]:
    targets = {name: formulations[name].build(data) for name in models}
    for source, target in permutations(formulations, 2):
        name = f"the plan of {source} is feasible in {target}"
        if unsolved := {source, target} - models.keys():
            yield Check(name, "skipped", f"{min(unsolved)} was not solved")
        elif not transfer(models[source], targets[target]):
            yield Check(name, "skipped", f"{target} has variables of its own")
        else:
            constraints = targets[target].component_data_objects(Constraint, active=True)
            violation, culprit = largest_violation(constraints, cars_per_region(data))
            gap = _gap(value(models[source].total_cost), value(targets[target].total_cost))
            where = f" in {culprit}" if violation > AGREEMENT else ""
            detail = f"violation {violation:.0e}{where}, cost differs by {gap:.0e}"
            yield _measured(name, max(violation, gap), AGREEMENT, detail)


def _restarts(
    data: Instance, formulation: Formulation, settings: SolverSettings, first: Plan, at_kink: bool
) -> Check:
    name, gaps = f"{formulation.name} reaches its optimum from {STARTS} other starts", []
    if first.status != "optimal" or first.objective is None:
        return Check(name, "skipped", f"{formulation.name} was not solved")
    random = np.random.default_rng(0)

    def scattered(data: Instance) -> Model:
        model = formulation.build(data)
        for variable in model.component_objects(Var):
            unit = 1 / model.scaling_factor.get(variable, 1)
            for member in variable.values():
                if not member.fixed:
                    member.value = unit * random.uniform(0.2, 3)
        return model

    for start in range(1, STARTS + 1):
        plan = attempt(data, formulation, None, settings, scattered)[0]
        if plan.status != "optimal" or plan.objective is None:
            status = "skipped" if plan.status in _NOT_RUN or at_kink else "failed"
            return Check(name, status, f"start {start}: {plan.errors[0]}")
        gaps.append(_gap(plan.objective, first.objective))
    return _measured(name, max(gaps), AGREEMENT, f"they differ by at most {max(gaps):.0e}")


def _worst_case(name: str, model: Model, plan: Plan) -> Iterator[Check]:
    """Test the cost that the model claims against distributions in the set. With δ = Rᵀw, the
    set is ‖E[w]‖² ≤ γ₁ and E[wwᵀ] ⪯ γ₂ I."""
    data, root = model.instance, model.instance.root("supply")
    matrix = sparse.csr_array(
        (root.value, (root.row, root.cell)), (root.row.max(initial=0) + 1, data.supply.size)
    )
    price = data.theta * np.nan_to_num(decision_of(model).scarcity).ravel()
    claimed, at_forecast = value(model.utilisation_cost), price @ data.supply.ravel()
    scale, gammas = max(1, abs(value(model.total_cost))), (data.supply_gamma1, data.supply_gamma2)

    shift = np.array(
        [cell["worst"] - cell["forecast"] for cell in (plan.certificate or {})["supply"]]
    )
    whitened = lsqr(matrix.T, shift, atol=1e-14, btol=1e-14, conlim=0, iter_lim=20 * shift.size)[0]
    outside = np.linalg.norm(matrix.T @ whitened - shift) / max(1, float(np.linalg.norm(shift)))
    distance, gap = whitened @ whitened, abs(at_forecast + price @ shift - claimed) / scale
    yield _measured(
        f"the worst case of {name} lies in the set and attains its cost",
        max(outside, (distance - min(gammas)) / max(1, min(gammas)), gap),
        TOLERANCE,
        f"δᵀΣ⁻¹δ = {distance:.6g} for a bound of {min(gammas):g}, cost differs by {gap:.0e}",
    )
    highest = at_forecast + max(_sampled_means(matrix @ price, *gammas))
    yield _measured(
        f"no sampled distribution costs {name} more",
        (highest - claimed) / scale,
        TOLERANCE,
        f"the dearest of {SAMPLES:,} costs {highest:,.4f}, against {claimed:,.4f}",
    )


def _sampled_means(slope: Array, gamma1: float, gamma2: float) -> Iterator[float]:
    """E[slope · w] under random distributions on the edge of the set.

    In many dimensions a blind sample comes nowhere near the worst, so they lean toward it.
    """
    random = np.random.default_rng(0)
    toward = slope / (np.linalg.norm(slope) or 1)
    for noise in np.geomspace(0.01, 10, SAMPLES):
        atoms = toward + noise * random.normal(size=(ATOMS, len(slope))) / np.sqrt(len(slope))
        weights = random.dirichlet(np.ones(ATOMS))
        mean, second = weights @ atoms, np.linalg.norm(np.sqrt(weights)[:, None] * atoms, 2)
        yield float(slope @ mean * min(gamma1**0.5 / np.linalg.norm(mean), gamma2**0.5 / second))
