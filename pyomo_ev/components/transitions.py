"""The paper's dynamics, in which fixed shares of the cars change their state and region."""

import numpy as np
from pyomo.core import BuildAction, Constraint, Var

from pyomo_ev.components.expressions import Expression, Label, Model, regions_at, weighted_sum
from pyomo_ev.components.fleet import is_printed, move_cars, net_inflow, present
from pyomo_ev.components.mutation import hold
from pyomo_ev.components.units import cars, measure_in
from pyomo_ev.instance.schema import TRANSITION_GROUPS


def conserve_fleet(model: Model) -> None:
    """The flows x and y, the fleet's dynamics (7) and (10), and the cost of driving (3)."""
    move_cars(model)
    model.attach_transitions = BuildAction(rule=_attach_transitions)
    model.occupied_cars = Var(model.STEPS, model.REGIONS, doc="O")
    measure_in(model, cars, "occupied_cars")
    model.start_from_occupied_cars = Constraint(model.REGIONS, rule=start_from_occupied_cars)
    for rule in (advance_occupied_cars, advance_vacant_cars, advance_low_battery_cars):
        cells = model.EARLIER_STEPS, model.REGIONS
        model.add_component(rule.__name__, Constraint(*cells, rule=rule))


def start_from_occupied_cars(m: Model, i: Label) -> Expression:
    """O¹ is given."""
    return m.occupied_cars[1, i] == present(m, "occupied", i)


def advance_vacant_cars(m: Model, k: int, i: Label) -> Expression:
    """V[k+1,i] = Σⱼ Pv[k,j,i] S[k,j] + Σⱼ Qv[k,j,i] O[k,j] + c_plan[k,i]  (7)"""
    still_vacant = m.transitions["vacant_to_vacant"].carry(m.available, k, i)
    dropped_off = m.transitions["occupied_to_vacant"].carry(m.occupied_cars, k, i)
    return m.vacant_cars[k + 1, i] == still_vacant + dropped_off + m.planned_supply[k, i]


def advance_occupied_cars(m: Model, k: int, i: Label) -> Expression:
    """O[k+1,i] = Σⱼ Po[k,j,i] S[k,j] + Σⱼ Qo[k,j,i] O[k,j]  (7)"""
    picked_up = m.transitions["vacant_to_occupied"].carry(m.available, k, i)
    still_occupied = m.transitions["occupied_to_occupied"].carry(m.occupied_cars, k, i)
    return m.occupied_cars[k + 1, i] == picked_up + still_occupied


def advance_low_battery_cars(m: Model, k: int, i: Label) -> Expression:
    """L[k+1,i] = Σⱼ Pl[k,j,i] S[k,j], plus L[k,i] if stranded; as printed, plus net inflow  (10)"""
    run_low = m.transitions["vacant_to_low"].carry(m.available, k, i)
    if is_printed(m):
        return m.low_battery_cars[k + 1, i] == run_low + net_inflow(m, k, i)
    left_over = m.low_battery_cars[k, i] if i in m.STRANDED else 0
    return m.low_battery_cars[k + 1, i] == run_low + left_over


def _attach_transitions(m: Model) -> None:
    m.transitions = {name: Transition(m, name) for group in TRANSITION_GROUPS for name in group}


class Transition:
    """One transition matrix, by column."""

    def __init__(self, m: Model, name: str) -> None:
        held = hold(m, name)
        step, origin, destination = held.table.index
        column = step * len(m.REGIONS) + destination
        order = np.argsort(column, kind="stable")
        ends = np.searchsorted(column[order], np.arange(len(m.STEPS) * len(m.REGIONS) + 1)).tolist()
        origins, shares = regions_at(m, origin[order]), [held.entries[n] for n in order.tolist()]
        self._columns = {
            cell: (origins[start:end], shares[start:end])
            for cell, start, end in zip(m.STEPS * m.REGIONS, ends, ends[1:], strict=False)
        }

    def carry(self, cars: Expression, k: int, j: Label) -> Expression:
        """Σᵢ P[k,i,j] cars[k,i]."""
        origins, shares = self._columns[k, j]
        return weighted_sum(shares, (cars[k, i] for i in origins))
