"""What arrivals do at the stations: they queue for ports, and make idle ports less scarce."""

import numpy as np
from pyomo.core import Constraint, NonNegativeReals, Set, Var

from pyomo_ev.components.data import Expression, Label, Model, regions_at, weighted_sum
from pyomo_ev.components.declarations import declare_needs
from pyomo_ev.components.outlook import priced_cells
from pyomo_ev.components.renewal import Action, Cost
from pyomo_ev.components.units import cars, measure_in, usual_arrivals, usual_scarcity
from pyomo_ev.solvers.cones import Kind, power_cone


def count_queues(model: Model) -> None:
    """Where q > 0, price the cars that find no free port. This is not in the paper."""
    model.QUEUES = Set(dimen=1, initialize=lambda m: m.STATIONS if m.instance.queue_penalty else [])
    model.station_cars = Var(model.STEPS, model.QUEUES, doc="B")
    model.waiting = Var(model.STEPS, model.QUEUES, within=NonNegativeReals)
    measure_in(model, cars, "station_cars", "waiting")
    model.start_from_present_queues = Action(start_from_present_queues)
    model.count_waiting_cars = Constraint(model.STEPS, model.QUEUES, rule=count_waiting_cars)
    model.advance_station_cars = Constraint(
        model.EARLIER_STEPS, model.QUEUES, rule=advance_station_cars
    )
    model.queue_cost = Cost(queue_cost)


def start_from_present_queues(m: Model) -> None:
    """B¹ is given."""
    for j in m.QUEUES:
        m.station_cars[1, j].fix(m.at_station[j])


def queue_cost(m: Model) -> Expression:
    """q Σ waiting"""
    return weighted_sum([m.instance.queue_penalty] * len(m.waiting), m.waiting.values())


def count_waiting_cars(m: Model, k: int, j: Label) -> Expression:
    """waiting[k,j] ≥ B[k,j] + A[k,j] − ports[j]"""
    return m.waiting[k, j] >= m.station_cars[k, j] + m.arrivals[k, j] - m.ports[j]


def advance_station_cars(m: Model, k: int, j: Label) -> Expression:
    """B[k+1,j] = B[k,j] + A[k,j] − c_plan[k,j]"""
    return (
        m.station_cars[k + 1, j] == m.station_cars[k, j] + m.arrivals[k, j] - m.planned_supply[k, j]
    )


def bound_scarcity(model: Model) -> None:
    """Z[k,j] ≥ (A[k,j] + ε)^(−a)  (14)

    A Z that costs nothing would be unbounded above, so only PRICED cells have one.
    """
    declare_needs(model, Kind.POWER)
    model.attach_usual_arrivals = Action(_attach_usual_arrivals)
    model.PRICED = Set(dimen=2, initialize=_priced_cells)
    model.scarcity = Var(model.PRICED, within=NonNegativeReals, initialize=_first_guess, doc="Z")
    measure_in(model, usual_scarcity, "scarcity")
    model.bound_scarcity = Constraint(model.PRICED, rule=_scarcity_cone)


def _attach_usual_arrivals(m: Model) -> None:
    m.usual_arrivals = usual_arrivals(m)


def _priced_cells(m: Model) -> list[tuple[int, Label]]:
    steps, regions = np.nonzero(priced_cells(m.instance, m.outlook))
    return list(zip((steps + 1).tolist(), regions_at(m, regions), strict=True))


def _first_guess(m: Model, k: int, j: Label) -> float:
    """Near 1, but uneven: errors that sum to zero would put an even Z on the kink ZᵀΣZ = 0."""
    return float(1 + 0.1 * m.PRICED.ord((k, j)) / len(m.PRICED))


def _scarcity_cone(m: Model, k: int, j: Label) -> Expression:
    # In units of the usual arrivals, the members stay near 1, as a tower of cones needs.
    usual, a = m.usual_arrivals, m.instance.exponent
    arrivals = 1 / usual * m.arrivals[k, j] + m.instance.arrival_offset / usual
    return power_cone(usual ** float(a) * m.scarcity[k, j], arrivals, 1, 1 / (1 + a))
