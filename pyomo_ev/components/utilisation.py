"""The cost of uneven station utilisation (6): θ · E[Σ c Z]. Formulations differ most in this."""

import math
from typing import Any

import numpy as np
from pyomo.core import Constraint, Set, Var, sqrt

from pyomo_ev.arrays import Array
from pyomo_ev.components.data import Expression, Model, weighted_sum
from pyomo_ev.components.declarations import declare_needs
from pyomo_ev.components.outlook import priced_cells, worst_outlook
from pyomo_ev.components.renewal import Cost
from pyomo_ev.components.units import measure_in, usual_scarcity
from pyomo_ev.instance import Instance
from pyomo_ev.solvers.cones import Kind, second_order_cone, semidefinite_cone


def price_utilisation_at_mean(model: Model) -> None:
    """θ c̄ᵀZ: the expectation under a known distribution."""
    model.utilisation_cost = Cost(_at_mean)


def price_utilisation_with_cone(model: Model) -> None:
    """θ (ĉᵀZ + ρ ‖R Z‖). The cost is linear in c, so only the worst mean matters."""

    def bound_spread(m: Model) -> Expression:
        rows = root_times(m, m.scarcity)
        return second_order_cone(m.spread, rows) if rows else m.spread == 0

    declare_needs(model, Kind.SECOND_ORDER)
    model.spread = Var(initialize=1, doc="‖R Z‖")
    measure_in(model, _usual_spread, "spread")
    model.bound_spread = Constraint(rule=bound_spread)
    model.utilisation_cost = Cost(
        lambda m: _at_mean(m) + m.instance.theta * m.instance.radius("supply") * m.spread
    )


def price_utilisation_with_root(model: Model) -> None:
    """θ (ĉᵀZ + ρ √(ZᵀΣZ)), as algebra in the objective; without the root where ρΣ = 0."""

    def cost(m: Model) -> Expression:
        variance = sum(row**2 for row in root_times(m, m.scarcity))
        return _at_mean(m) + m.instance.theta * m.instance.radius("supply") * sqrt(variance)

    declare_needs(model, nonlinear=True)
    model.utilisation_cost = Cost(cost)


def price_utilisation_with_moment_dual(model: Model) -> None:
    """Theorem 1: θ ĉᵀZ + v + γ₂ Σ•Q + √γ₁ ‖R u‖, with [[v, (u − θZ)ᵀ/2], [(u − θZ)/2, Q]] ⪰ 0."""
    declare_needs(model, Kind.SECOND_ORDER, Kind.SEMIDEFINITE, semidefinite_order=_block_order)
    model.PAIRS = Set(
        dimen=2, initialize=lambda m: _triangle(len(m.PRICED) * bool(root_times(m, m.scarcity)))
    )
    model.dual_constant = Var(doc="v")
    model.dual_vector = Var(model.PRICED, doc="u")
    model.dual_matrix = Var(model.PAIRS, doc="Q's lower triangle, by position in PRICED")
    model.dual_spread = Var(doc="‖R u‖")
    measure_in(model, lambda m: _block_units(m)[0] ** 2, "dual_constant", "dual_spread")
    measure_in(model, lambda m: math.prod(_block_units(m)), "dual_vector")
    measure_in(model, lambda m: _block_units(m)[1] ** 2, "dual_matrix")
    model.bound_dual_spread = Constraint(rule=_bound_dual_spread)
    model.majorise_cost = Constraint(rule=_majorise_cost)
    model.utilisation_cost = Cost(_moment_dual_cost)


def _block_order(data: Instance) -> int:
    return 1 + int(priced_cells(data, worst_outlook(data)).sum()) if data.radius("supply") else 0


def _bound_dual_spread(m: Model) -> Expression:
    if not m.PAIRS:
        return Constraint.Skip
    return second_order_cone(m.dual_spread, root_times(m, m.dual_vector))


def _majorise_cost(m: Model) -> Expression:
    """v + uᵀδ + δᵀQδ ≥ θ Zᵀδ for every δ. Scaling rows and columns alike changes nothing."""
    if not m.PAIRS:
        return Constraint.Skip
    first, rest = _block_units(m)
    rows = [[m.dual_constant / first**2]]
    for i, cell in enumerate(m.PRICED):
        edge = (m.dual_vector[cell] - m.instance.theta * m.scarcity[cell]) / (2 * first * rest)
        rows.append([edge, *(rest**-2 * m.dual_matrix[i, j] for j in range(i + 1))])
    return semidefinite_cone(rows)


def _moment_dual_cost(m: Model) -> Expression:
    if not m.PAIRS:
        return _at_mean(m)
    root, place = m.instance.root("supply"), _places(m)
    dense = np.zeros((root.row.max() + 1, len(m.PRICED) + 1))  # the last column takes the unpriced
    dense[root.row, place[root.cell]] = root.value
    covariance = dense.T @ dense
    weights = [float(covariance[i, j]) * (1 if i == j else 2) for i, j in m.PAIRS]
    second_moment = m.instance.supply_gamma2 * weighted_sum(weights, m.dual_matrix.values())
    return (
        _at_mean(m)
        + m.dual_constant
        + second_moment
        + sqrt(m.instance.supply_gamma1) * m.dual_spread
    )


def _triangle(order: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(order) for j in range(i + 1)]


def _block_units(m: Model) -> tuple[float, float]:
    """The typical square roots of v and of Q's entries. Their product is that of θZ."""
    theta = m.instance.theta or 1.0
    first = math.sqrt(theta * _usual_spread(m) / math.sqrt(len(m.PRICED) or 1))
    return first, theta * usual_scarcity(m) / first


def _at_mean(m: Model) -> Expression:
    prices = [m.instance.theta * m.mean_supply[cell] for cell in m.PRICED]
    return weighted_sum(prices, m.scarcity.values())


def _usual_spread(m: Model) -> float:
    """‖R Z‖ at the usual Z, were the cells uncorrelated."""
    return usual_scarcity(m) * (float(np.linalg.norm(m.instance.root("supply").value)) or 1.0)


def _places(m: Model) -> Array:
    """Each cell's position in PRICED, or −1."""
    cells = [(k - 1) * len(m.REGIONS) + m.REGIONS.ord(j) - 1 for k, j in m.PRICED]
    place = np.full(m.instance.supply.size, -1)
    place[cells] = range(len(cells))
    return place


def root_times(m: Model, vector: Any) -> list[Expression]:
    """The rows of R v for a variable v over PRICED, where RᵀR = Σ. No rows where ρΣ = 0."""
    root, place, variables = m.instance.root("supply"), _places(m), list(vector.values())
    kept = np.flatnonzero(place[root.cell] >= 0)
    if not kept.size or not m.instance.radius("supply"):
        return []
    kept = kept[np.argsort(root.row[kept], kind="stable")]
    return [
        weighted_sum(
            root.value[row].tolist(), (variables[n] for n in place[root.cell[row]].tolist())
        )
        for row in np.split(kept, np.flatnonzero(np.diff(root.row[kept])) + 1)
    ]
