"""Carry a plan from one robust formulation into another."""

from contextlib import suppress

import numpy as np
from pyomo.core import Var, value

from pyomo_ev.components.band import fewest_requests, most_requests
from pyomo_ev.components.data import Model
from pyomo_ev.components.utilisation import root_times
from pyomo_ev.planning.formulation import load, values_of


def transfer(source: Model, target: Model) -> bool:
    """Give `target` the plan of `source`, and its own variables their best values for that plan.

    False if it has variables of a user's, whose values are not known.
    """
    shared = load("nominal").model.component_map(Var)
    for variable in target.component_objects(Var):
        for index, member in variable.items():
            if not member.fixed:
                theirs = source.component(variable.name) if variable.name in shared else {}
                with suppress(KeyError):
                    member.set_value(None)
                    member.set_value(theirs[index].value or 0.0, skip_validation=True)
    spread = float(np.linalg.norm([value(row) for row in root_times(target, target.scarcity)]))
    if target.component("spread") is not None:
        target.spread.value = spread
    if target.component("low_slack") is not None:
        for at in target.low_slack:
            target.low_slack[at].value = (
                max(0, target.demand_low[at] - value(fewest_requests(target, *at))) ** 0.5
            )
            target.high_slack[at].value = (
                max(0, value(most_requests(target, *at)) - target.demand_high[at]) ** 0.5
            )
    if target.component("dual_matrix") is not None:
        _complete_moment_dual(target, spread)
    return all(member.value is not None for member in target.component_data_objects(Var))


def _complete_moment_dual(m: Model, spread: float) -> None:
    """The dual's optimum in closed form: only the tighter of the two moment bounds is priced."""
    data = m.instance
    slope = data.theta * values_of(m.scarcity)
    by_mean = data.supply_gamma1 <= data.supply_gamma2 or spread == 0 or not m.PAIRS
    constant = 0.0 if by_mean else data.theta * data.supply_gamma2**0.5 * spread / 2
    m.dual_constant.value, m.dual_spread.value = constant, data.theta * spread * by_mean
    for member, entry in zip(m.dual_vector.values(), slope.tolist(), strict=True):
        member.value = entry * by_mean
    for i, j in m.PAIRS:
        m.dual_matrix[i, j].value = 0.0 if by_mean else float(slope[i] * slope[j] / (4 * constant))
