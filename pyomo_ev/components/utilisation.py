"""The cost of uneven station utilisation (6): θ · E[Σ c Z]. Formulations differ most in this."""

from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core import Constraint, NonNegativeIntegers, Set, Var, sqrt, value
from pyomo.core import Expression as NamedExpression

from pyomo_ev.components.declarations import declare_needs
from pyomo_ev.components.expressions import Expression, Model, weighted_sum
from pyomo_ev.components.mutation import Refresh, derived_param, hold, switch, watch
from pyomo_ev.components.outlook import radius
from pyomo_ev.components.units import measure_in, usual_scarcity
from pyomo_ev.instance import Instance
from pyomo_ev.instance.table import Table
from pyomo_ev.solvers.cones import Kind, second_order_cone

SPREAD_PRICES = "theta", "supply_gamma1", "supply_gamma2"


def price_utilisation_at_mean(model: Model) -> None:
    """θ c̄ᵀZ: the expectation under a known distribution."""
    model.utilisation_cost = NamedExpression(rule=cost_at_mean)


def price_utilisation_with_cone(model: Model) -> None:
    """θ (ĉᵀZ + ρ ‖R Z‖). The cost is linear in c, so only the worst mean matters."""
    declare_needs(model, Kind.SECOND_ORDER)
    declare_root(model)
    model.spread = Var(initialize=1, doc="‖R Z‖")
    measure_in(model, usual_spread, "spread")
    model.bound_spread = Constraint(rule=_bound_spread)
    model.utilisation_cost = NamedExpression(rule=_cost_with_cone)
    model.switch_spread = Refresh(_switch_spread)
    watch(model, _switch_spread, *SPREAD_PRICES)


def _bound_spread(m: Model) -> Expression:
    rows = root_times(m, m.scarcity)
    return second_order_cone(m.spread, rows) if rows else m.spread == 0


def _cost_with_cone(m: Model) -> Expression:
    return cost_at_mean(m) + m.theta * radius(m, "supply") * m.spread


def _switch_spread(m: Model, index: Any = ()) -> None:
    switch(has_spread(m), m.spread, m.bound_spread)


def price_utilisation_with_root(model: Model) -> None:
    """θ (ĉᵀZ + ρ √(ZᵀΣZ)), as algebra in the objective; without the root where ρΣ = 0."""
    declare_needs(model, nonlinear=True)
    declare_root(model)
    model.worst_spread = NamedExpression(rule=_worst_spread)
    model.utilisation_cost = NamedExpression(rule=_cost_with_root)
    watch(model, _restate_root, *SPREAD_PRICES)


def _worst_spread(m: Model) -> Expression:
    rows = root_times(m, m.scarcity) if has_spread(m) else []
    return radius(m, "supply") * sqrt(sum(row**2 for row in rows))


def _cost_with_root(m: Model) -> Expression:
    return cost_at_mean(m) + m.theta * m.worst_spread


def _restate_root(m: Model, index: Any) -> None:
    m.worst_spread.set_value(_worst_spread(m))


def cost_at_mean(m: Model) -> Expression:
    return m.theta * weighted_sum([m.mean_supply[c] for c in m.scarcity], m.scarcity.values())


def has_spread(m: Model) -> bool:
    """Return whether the worst mean of supply costs more than the forecast."""
    uncertain = hold(m, "supply_root", _root).table.cells.size
    return bool(uncertain and value(m.theta) * value(radius(m, "supply")) > 0)


def usual_spread(m: Model) -> float:
    """Return ‖R Z‖ at the usual Z, were the cells uncorrelated."""
    return usual_scarcity(m) * (float(np.linalg.norm(m.instance.root("supply").value)) or 1.0)


def declare_root(model: Model) -> None:
    """R, with RᵀR = Σ, the covariance of supply at the stations."""
    model.ROOT_ROWS = Set(dimen=1, within=NonNegativeIntegers, initialize=_root_rows)
    model.supply_root = derived_param(model.ROOT_ROWS, model.STEPS, model.STATIONS, doc="R")


def root_times(m: Model, vector: Any) -> list[Expression]:
    """Return the rows of R v, for a variable v over steps and stations."""
    root, variables = hold(m, "supply_root", _root), list(vector.values())
    row, cell = np.divmod(root.table.cells, max(1, len(variables)))
    ends = [*np.flatnonzero(np.diff(row, prepend=-1)).tolist(), len(row)]
    return [
        weighted_sum(root.entries[start:end], (variables[n] for n in cell[start:end].tolist()))
        for start, end in pairwise(ends)
    ]


def _root(data: Instance) -> Table:
    root, station = data.root("supply"), data.ports > 0
    step, region = np.divmod(root.cell, len(station))
    kept = station[region]
    index = root.row[kept], step[kept], (np.cumsum(station) - 1)[region[kept]]
    shape = data.supply.size + data.factors, data.horizon, int(station.sum())
    return Table.from_entries(shape, index, root.value[kept]) if kept.any() else Table.empty(shape)


def _root_rows(m: Model) -> range:
    return range(m.instance.supply.size + m.instance.factors)
