"""Where cars are in each step, and where they may be sent."""

from functools import partial

import numpy as np
from pyomo.core import BuildAction, Constraint, NonNegativeReals, Set, Var
from pyomo.core import Expression as NamedExpression

from pyomo_ev.components.expressions import Expression, Label, Model, regions_at
from pyomo_ev.components.mutation import hold, shape_error, watch
from pyomo_ev.components.network import Network
from pyomo_ev.components.units import cars, measure_in


def move_cars(model: Model) -> None:
    """The flows x and y within each step, from the fleet as it is now, and their cost (3)."""
    model.attach_networks = BuildAction(rule=_attach_networks)
    for name in ("VACANT_ARCS", "CHARGING_ARCS", "STATIONS", "STRANDED", "EARLIER_STEPS"):
        members = partial(_members, name)
        model.add_component(name, Set(dimen=2 if "ARCS" in name else 1, initialize=members))
    watch(model, _keep_stations, "ports")
    cells = model.STEPS, model.REGIONS

    model.vacant_flow = Var(model.STEPS, model.VACANT_ARCS, within=NonNegativeReals, doc="x")
    model.charging_flow = Var(model.STEPS, model.CHARGING_ARCS, within=NonNegativeReals, doc="y")
    model.vacant_cars = Var(*cells, doc="V")
    model.low_battery_cars = Var(*cells, bounds=_low_battery_bounds, doc="L")
    model.available = Var(*cells, within=NonNegativeReals, doc="S")
    model.arrivals = Var(
        model.STEPS, model.STATIONS, bounds=_arrival_bounds, initialize=_usual_flow, doc="A"
    )
    states = "vacant_cars", "low_battery_cars", "available", "arrivals"
    measure_in(model, cars, "vacant_flow", "charging_flow", *states)

    for start in (start_from_vacant_cars, start_from_low_battery_cars):
        model.add_component(start.__name__, Constraint(model.REGIONS, rule=start))
    for rule in (count_available_cars, move_each_car_once, send_low_battery_cars):
        model.add_component(rule.__name__, Constraint(*cells, rule=rule))
    model.count_arrivals = Constraint(model.STEPS, model.STATIONS, rule=count_arrivals)
    for term in (vacant_distance, charging_distance, distance_cost):
        model.add_component(term.__name__, NamedExpression(rule=term))


def start_from_vacant_cars(m: Model, i: Label) -> Expression:
    """V¹ is given."""
    return m.vacant_cars[1, i] == present(m, "vacant", i)


def start_from_low_battery_cars(m: Model, i: Label) -> Expression:
    """L¹ is given."""
    return m.low_battery_cars[1, i] == present(m, "low_battery", i)


def count_available_cars(m: Model, k: int, i: Label) -> Expression:
    """S[k,i] = V[k,i] + Σⱼ x[k,j,i] − Σⱼ x[k,i,j]  (7)"""
    entering = m.vacant_network.entering(m.vacant_flow, k, i)
    leaving = m.vacant_network.leaving(m.vacant_flow, k, i)
    return m.available[k, i] == m.vacant_cars[k, i] + entering - leaving


def move_each_car_once(m: Model, k: int, i: Label) -> Expression:
    """Σⱼ x[k,i,j] ≤ V[k,i]"""
    if is_printed(m) or not m.vacant_network.destinations[i]:
        return Constraint.Skip
    return m.vacant_network.leaving(m.vacant_flow, k, i) <= m.vacant_cars[k, i]


def send_low_battery_cars(m: Model, k: int, i: Label) -> Expression:
    """Σⱼ y[k,i,j] = L[k,i], unless i is stranded"""
    if is_printed(m) or i in m.STRANDED:
        return Constraint.Skip
    return m.charging_network.leaving(m.charging_flow, k, i) == m.low_battery_cars[k, i]


def count_arrivals(m: Model, k: int, j: Label) -> Expression:
    """A[k,j] = Σᵢ y[k,i,j]; as printed, the net inflow"""
    if is_printed(m):
        return m.arrivals[k, j] == net_inflow(m, k, j)
    return m.arrivals[k, j] == m.charging_network.entering(m.charging_flow, k, j)


def vacant_distance(m: Model) -> Expression:
    """Σ w x"""
    return m.vacant_network.driven(m.vacant_flow)


def charging_distance(m: Model) -> Expression:
    """Σ w y"""
    return m.charging_network.driven(m.charging_flow)


def distance_cost(m: Model) -> Expression:
    """Σ w x + β Σ w y  (3)"""
    return m.vacant_distance + m.beta * m.charging_distance


def present(m: Model, name: str, i: Label) -> Expression:
    """Return the entry of a Param over the regions."""
    return hold(m, name).entries[m.REGIONS.ord(i) - 1]


def is_printed(m: Model) -> bool:
    return bool(m.instance.dynamics == "printed")


def net_inflow(m: Model, k: int, i: Label) -> Expression:
    network = m.charging_network
    return network.entering(m.charging_flow, k, i) - network.leaving(m.charging_flow, k, i)


def _attach_networks(m: Model) -> None:
    m.vacant_network = Network(m, m.instance.vacant_arcs)
    m.charging_network = Network(m, m.instance.charging_arcs)
    m.usual_flow = cars(m)
    hold(m, "ports")


def _members(name: str, m: Model) -> list[Label]:
    return {
        "VACANT_ARCS": m.vacant_network.arcs,
        "CHARGING_ARCS": m.charging_network.arcs,
        "STATIONS": regions_at(m, np.flatnonzero(m.instance.ports)),
        "STRANDED": regions_at(m, np.flatnonzero(m.instance.stranded)),
        "EARLIER_STEPS": list(m.STEPS)[:-1],
    }[name]


def _keep_stations(m: Model, index: tuple[Label, ...]) -> None:
    if (m.ports[index].value > 0) != (index[0] in m.STATIONS):
        raise shape_error("ports", "said which regions have a station when this model was built")


def _usual_flow(m: Model, *index: Label) -> float:
    return float(m.usual_flow)


def _low_battery_bounds(m: Model, k: int, i: Label) -> tuple[float | None, None]:
    return (0 if is_printed(m) else None), None


def _arrival_bounds(m: Model, k: int, j: Label) -> tuple[Expression, None]:
    """The bound is implied, but keeps a nonlinear solver where (A + ε)^(−a) is defined."""
    return (-m.arrival_offset if is_printed(m) else 0), None
