"""The worst case of utilisation as Delage and Ye's dual of the moment problem: Theorem 1."""

import math
from typing import Any

import numpy as np
from pyomo.core import Constraint, Set, Var, sqrt
from pyomo.core import Expression as NamedExpression

from pyomo_ev.components.declarations import declare_needs
from pyomo_ev.components.expressions import Expression, Model, weighted_sum
from pyomo_ev.components.mutation import shape_error, watch
from pyomo_ev.components.units import measure_in, usual_scarcity
from pyomo_ev.components.utilisation import (
    SPREAD_PRICES,
    cost_at_mean,
    declare_root,
    has_spread,
    root_times,
    usual_spread,
)
from pyomo_ev.instance import Instance
from pyomo_ev.solvers.cones import Kind, second_order_cone, semidefinite_cone


def price_utilisation_with_moment_dual(model: Model) -> None:
    """Theorem 1: θ ĉᵀZ + v + γ₂ Σ•Q + √γ₁ ‖R u‖, with [[v, (u − θZ)ᵀ/2], [(u − θZ)/2, Q]] ⪰ 0."""
    declare_needs(model, Kind.SECOND_ORDER, Kind.SEMIDEFINITE, semidefinite_order=_block_order)
    declare_root(model)
    model.UNCERTAIN = Set(dimen=2, initialize=_uncertain_cells)
    model.PAIRS = Set(dimen=2, initialize=_lower_triangle)
    model.dual_constant = Var(doc="v")
    model.dual_vector = Var(model.STEPS, model.STATIONS, doc="u")
    model.dual_matrix = Var(model.PAIRS, doc="Q's lower triangle, by position in UNCERTAIN")
    model.dual_spread = Var(doc="‖R u‖")
    measure_in(model, _constant_unit, "dual_constant", "dual_spread")
    measure_in(model, _vector_unit, "dual_vector")
    measure_in(model, _matrix_unit, "dual_matrix")
    model.bound_dual_spread = Constraint(rule=_bound_dual_spread)
    model.majorise_cost = Constraint(rule=_majorise_cost)
    model.utilisation_cost = NamedExpression(rule=_moment_dual_cost)
    watch(model, _keep_block, *SPREAD_PRICES)


def _bound_dual_spread(m: Model) -> Expression:
    if not m.PAIRS:
        return Constraint.Skip
    return second_order_cone(m.dual_spread, root_times(m, m.dual_vector))


def _majorise_cost(m: Model) -> Expression:
    """v + uᵀδ + δᵀQδ ≥ θ Zᵀδ for every δ. Scaling rows and columns alike changes nothing."""
    if not m.PAIRS:
        return Constraint.Skip
    rows, edge_unit, unit = (
        [[m.dual_constant / _constant_unit(m)]],
        _vector_unit(m),
        _matrix_unit(m),
    )
    for i, cell in enumerate(m.UNCERTAIN):
        edge = (m.dual_vector[cell] - m.theta * m.scarcity[cell]) / (2 * edge_unit)
        rows.append([edge, *(1 / unit * m.dual_matrix[i, j] for j in range(i + 1))])
    return semidefinite_cone(rows)


def _moment_dual_cost(m: Model) -> Expression:
    if not m.PAIRS:
        return cost_at_mean(m)
    root = m.instance.root("supply")
    dense = np.zeros((root.row.max() + 1, m.instance.supply.size))
    dense[root.row, root.cell] = root.value
    dense = dense[:, _is_uncertain(m.instance).ravel()]
    covariance = dense.T @ dense
    weights = [float(covariance[i, j]) * (1 if i == j else 2) for i, j in m.PAIRS]
    second_moment = m.supply_gamma2 * weighted_sum(weights, m.dual_matrix.values())
    return cost_at_mean(m) + m.dual_constant + second_moment + sqrt(m.supply_gamma1) * m.dual_spread


def _is_uncertain(data: Instance) -> Any:
    return (data.theta * data.radius("supply") * data.deviation("supply") > 0) & (data.ports > 0)


def _block_order(data: Instance) -> int:
    return 1 + int(_is_uncertain(data).sum())


def _uncertain_cells(m: Model) -> list[Any]:
    mask = _is_uncertain(m.instance).ravel().tolist()
    return [cell for cell, uncertain in zip(m.STEPS * m.REGIONS, mask, strict=True) if uncertain]


def _lower_triangle(m: Model) -> list[tuple[int, int]]:
    return [(i, j) for i in range(len(m.UNCERTAIN)) for j in range(i + 1)]


def _keep_block(m: Model, index: Any) -> None:
    if has_spread(m) and not m.PAIRS:
        raise shape_error("θρ", "was 0 when this model was built")


def _constant_unit(m: Model) -> float:
    return (m.instance.theta or 1.0) * usual_spread(m) / math.sqrt(len(m.UNCERTAIN) or 1)


def _vector_unit(m: Model) -> float:
    return (m.instance.theta or 1.0) * usual_scarcity(m)


def _matrix_unit(m: Model) -> float:
    return _vector_unit(m) ** 2 / _constant_unit(m)
