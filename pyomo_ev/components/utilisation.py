"""The cost of uneven station utilisation (6): θ · E[Σ c Z]. Formulations differ most in this."""

from typing import Any

import numpy as np
from pyomo.core import Constraint, Var
from pyomo.core import Expression as NamedExpression

from pyomo_ev.components.data import Expression, Model, weighted_sum
from pyomo_ev.components.units import measure_in, usual_scarcity
from pyomo_ev.solvers.cones import second_order_cone


def price_utilisation_at_mean(model: Model) -> None:
    """θ c̄ᵀZ: the expectation under a known distribution."""
    model.utilisation_cost = NamedExpression(rule=_at_mean)


def price_utilisation_with_cone(model: Model) -> None:
    """θ (ĉᵀZ + ρ ‖R Z‖). The cost is linear in c, so only the worst mean matters."""

    def bound_spread(m: Model) -> Expression:
        rows = _root_times(m, m.scarcity)
        return second_order_cone(m.spread, rows) if rows else m.spread == 0

    model.spread = Var(initialize=1, doc="‖R Z‖")
    measure_in(model, _usual_spread, "spread")
    model.bound_spread = Constraint(rule=bound_spread)
    model.utilisation_cost = NamedExpression(
        rule=lambda m: _at_mean(m) + m.theta * m.instance.radius("supply") * m.spread
    )


def _at_mean(m: Model) -> Expression:
    prices = [m.instance.theta * m.mean_supply[cell] for cell in m.PRICED]
    return weighted_sum(prices, m.scarcity.values())


def _usual_spread(m: Model) -> float:
    """‖R Z‖ at the usual Z, were the cells uncorrelated."""
    return usual_scarcity(m) * (float(np.linalg.norm(m.instance.root("supply").value)) or 1.0)


def _root_times(m: Model, vector: Any) -> list[Expression]:
    """The rows of R v for a variable v over PRICED, where RᵀR = Σ. No rows where ρΣ = 0."""
    root, variables = m.instance.root("supply"), list(vector.values())
    place = np.full(m.instance.supply.size, -1)
    place[[(k - 1) * len(m.REGIONS) + m.REGIONS.ord(j) - 1 for k, j in m.PRICED]] = range(
        len(variables)
    )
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
