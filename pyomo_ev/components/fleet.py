"""Where cars are, where they may be sent, and where they are one step later."""

import numpy as np
from pyomo.core import BuildAction, Constraint, NonNegativeReals, Set, Var
from pyomo.core import Expression as NamedExpression

from pyomo_ev.arrays import Array
from pyomo_ev.components.data import Expression, Label, Model, regions_at
from pyomo_ev.components.network import Network, Transition
from pyomo_ev.components.renewal import Action, Cost
from pyomo_ev.components.units import cars, measure_in
from pyomo_ev.instance.schema import TRANSITION_GROUPS


def conserve_fleet(model: Model) -> None:
    """The flows x and y, the fleet's dynamics (7) and (10), and the cost of driving (3)."""
    move_cars(model)
    for rule in (advance_vacant_cars, advance_occupied_cars, advance_low_battery_cars):
        cells = model.EARLIER_STEPS, model.REGIONS
        model.add_component(rule.__name__, Constraint(*cells, rule=rule))


def move_cars(model: Model) -> None:
    """The flows x and y within each step, and the cost of driving (3)."""
    model.attach_networks = BuildAction(rule=_attach_networks)
    model.attach_transitions = Action(_attach_transitions)
    model.VACANT_ARCS = Set(dimen=2, initialize=lambda m: m.vacant_network.arcs)
    model.CHARGING_ARCS = Set(dimen=2, initialize=lambda m: m.charging_network.arcs)
    model.STATIONS = Set(dimen=1, initialize=lambda m: _regions_where(m, m.instance.ports > 0))
    model.STRANDED = Set(dimen=1, initialize=lambda m: _regions_where(m, m.instance.stranded))
    model.EARLIER_STEPS = Set(dimen=1, initialize=lambda m: list(m.STEPS)[:-1])
    cells = model.STEPS, model.REGIONS

    model.vacant_flow = Var(model.STEPS, model.VACANT_ARCS, within=NonNegativeReals, doc="x")
    model.charging_flow = Var(model.STEPS, model.CHARGING_ARCS, within=NonNegativeReals, doc="y")
    model.vacant_cars = Var(*cells, doc="V")
    model.occupied_cars = Var(*cells, doc="O")
    model.low_battery_cars = Var(
        *cells, bounds=lambda m, k, i: (0 if _printed(m) else None, None), doc="L"
    )
    model.available = Var(*cells, within=NonNegativeReals, doc="S")
    model.arrivals = Var(
        model.STEPS, model.STATIONS, bounds=_arrival_bounds, initialize=_usual_flow, doc="A"
    )
    states = "vacant_cars", "occupied_cars", "low_battery_cars", "available", "arrivals"
    measure_in(model, cars, "vacant_flow", "charging_flow", *states)
    model.start_from_present_fleet = Action(start_from_present_fleet)

    for rule in (count_available_cars, move_each_car_once, send_low_battery_cars):
        model.add_component(rule.__name__, Constraint(*cells, rule=rule))
    model.count_arrivals = Constraint(model.STEPS, model.STATIONS, rule=count_arrivals)
    model.vacant_distance = NamedExpression(rule=lambda m: m.vacant_network.driven(m.vacant_flow))
    model.charging_distance = NamedExpression(
        rule=lambda m: m.charging_network.driven(m.charging_flow)
    )
    model.distance_cost = Cost(distance_cost)
    model.lasting_constraints = {
        rule.__name__
        for rule in (
            count_available_cars,
            move_each_car_once,
            send_low_battery_cars,
            count_arrivals,
        )
    }


def start_from_present_fleet(m: Model) -> None:
    """V¹, O¹ and L¹ are given."""
    for name in ("vacant", "occupied", "low_battery"):
        state = m.component(f"{name}_cars")
        for i, present in zip(m.REGIONS, getattr(m.instance, name).tolist(), strict=True):
            state[1, i].fix(present)


def count_available_cars(m: Model, k: int, i: Label) -> Expression:
    """S[k,i] = V[k,i] + Σⱼ x[k,j,i] − Σⱼ x[k,i,j]  (7)"""
    entering = m.vacant_network.entering(m.vacant_flow, k, i)
    leaving = m.vacant_network.leaving(m.vacant_flow, k, i)
    return m.available[k, i] == m.vacant_cars[k, i] + entering - leaving


def move_each_car_once(m: Model, k: int, i: Label) -> Expression:
    """Σⱼ x[k,i,j] ≤ V[k,i]"""
    if _printed(m) or not m.vacant_network.destinations[i]:
        return Constraint.Skip
    return m.vacant_network.leaving(m.vacant_flow, k, i) <= m.vacant_cars[k, i]


def send_low_battery_cars(m: Model, k: int, i: Label) -> Expression:
    """Σⱼ y[k,i,j] = L[k,i], unless i is stranded"""
    if _printed(m) or i in m.STRANDED:
        return Constraint.Skip
    return m.charging_network.leaving(m.charging_flow, k, i) == m.low_battery_cars[k, i]


def count_arrivals(m: Model, k: int, j: Label) -> Expression:
    """A[k,j] = Σᵢ y[k,i,j]; as printed, the net inflow"""
    if _printed(m):
        return m.arrivals[k, j] == _net_inflow(m, k, j)
    return m.arrivals[k, j] == m.charging_network.entering(m.charging_flow, k, j)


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
    if _printed(m):
        return m.low_battery_cars[k + 1, i] == run_low + _net_inflow(m, k, i)
    left_over = m.low_battery_cars[k, i] if i in m.STRANDED else 0
    return m.low_battery_cars[k + 1, i] == run_low + left_over


def distance_cost(m: Model) -> Expression:
    """Σ w x + β Σ w y  (3)"""
    return m.vacant_distance + m.instance.beta * m.charging_distance


def _attach_networks(m: Model) -> None:
    m.vacant_network = Network(m, m.instance.vacant_arcs)
    m.charging_network = Network(m, m.instance.charging_arcs)


def _attach_transitions(m: Model) -> None:
    m.usual_flow = cars(m)
    m.transitions = {name: Transition(m, name) for group in TRANSITION_GROUPS for name in group}


def _usual_flow(m: Model, *index: Label) -> float:
    return float(m.usual_flow)


def _regions_where(m: Model, mask: Array) -> list[Label]:
    return regions_at(m, np.flatnonzero(mask))


def _printed(m: Model) -> bool:
    return bool(m.instance.dynamics == "printed")


def _net_inflow(m: Model, k: int, i: Label) -> Expression:
    network = m.charging_network
    return network.entering(m.charging_flow, k, i) - network.leaving(m.charging_flow, k, i)


def _arrival_bounds(m: Model, k: int, j: Label) -> tuple[float, None]:
    """Implied, but a nonlinear solver needs it to stay where (A + ε)^(−a) is defined."""
    return (-m.instance.arrival_offset if _printed(m) else 0), None
