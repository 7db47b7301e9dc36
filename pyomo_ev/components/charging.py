"""What arrivals do at the stations: they queue for ports, and make idle ports less scarce.

A variable that costs nothing would be unbounded above. So it is switched off, with the constraint
that bounds it, for as long as the Params give it no price.
"""

from collections.abc import Iterable
from typing import Any

from pyomo.core import Constraint, NonNegativeReals, Set, Var, value
from pyomo.core import Expression as NamedExpression

from pyomo_ev.components.declarations import declare_needs
from pyomo_ev.components.expressions import Expression, Label, Model, total
from pyomo_ev.components.fleet import present
from pyomo_ev.components.mutation import Refresh, switch, switch_all, watch
from pyomo_ev.components.units import cars, measure_in, usual_scarcity
from pyomo_ev.solvers.cones import Kind, power_cone


def count_queues(model: Model) -> None:
    """Where q > 0, price the cars that find no free port. This is not in the paper."""
    cells = model.STEPS, model.STATIONS
    model.station_cars = Var(*cells, doc="B")
    model.waiting = Var(*cells, within=NonNegativeReals)
    measure_in(model, cars, "station_cars", "waiting")
    model.count_station_cars = Constraint(*cells, rule=count_station_cars)
    model.count_waiting_cars = Constraint(*cells, rule=count_waiting_cars)
    model.queue_cost = NamedExpression(rule=queue_cost)
    model.switch_queues = Refresh(_switch_queues)
    watch(model, _switch_queues, "queue_penalty")


def count_station_cars(m: Model, k: int, j: Label) -> Expression:
    """B¹ is given, and B[k+1,j] = B[k,j] + A[k,j] − c_plan[k,j]"""
    if k == 1:
        return m.station_cars[k, j] == present(m, "at_station", j)
    stayed = m.station_cars[k - 1, j] + m.arrivals[k - 1, j] - m.planned_supply[k - 1, j]
    return m.station_cars[k, j] == stayed


def count_waiting_cars(m: Model, k: int, j: Label) -> Expression:
    """waiting[k,j] ≥ B[k,j] + A[k,j] − ports[j]"""
    return m.waiting[k, j] >= m.station_cars[k, j] + m.arrivals[k, j] - present(m, "ports", j)


def queue_cost(m: Model) -> Expression:
    """q Σ waiting"""
    return m.queue_penalty * total(m.waiting.values())


def _switch_queues(m: Model, index: Any = ()) -> None:
    switch_all(value(m.queue_penalty) > 0, m.waiting, m.count_waiting_cars)
    switch_all(value(m.queue_penalty) > 0, m.station_cars, m.count_station_cars)


def bound_scarcity(model: Model) -> None:
    """Z[k,j] ≥ (A[k,j] + ε)^(−a)  (14), in the PRICED cells, where Z costs something."""
    declare_needs(model, Kind.POWER)
    cells = model.STEPS, model.STATIONS
    model.scarcity = Var(*cells, within=NonNegativeReals, initialize=_first_guess, doc="Z")
    measure_in(model, usual_scarcity, "scarcity")
    model.bound_scarcity = Constraint(*cells, rule=_scarcity_cone)
    model.PRICED = Set(dimen=2, initialize=())
    model.switch_scarcity = Refresh(_switch_scarcity)
    prices = "theta", "supply", "supply_gamma1", "supply_gamma2", "scenario_supply", "probability"
    watch(model, _switch_scarcity, *prices)


def _scarcity_cone(m: Model, k: int, j: Label) -> Expression:
    weight = 1 / (1 + m.instance.exponent)
    return power_cone(m.scarcity[k, j], m.arrivals[k, j] + m.arrival_offset, 1, weight)


def _switch_scarcity(m: Model, index: tuple[Any, ...] = ()) -> None:
    cells: Iterable[Any] = m.scarcity.keys() if len(index) < 2 else [index[-2:]]
    theta = value(m.theta)
    for cell in filter(m.scarcity.__contains__, cells):
        supply = value(m.mean_supply[cell]) or value(m.supply_margin[cell])
        priced = theta * supply > 0
        switch(priced, m.scarcity[cell], m.bound_scarcity[cell])
        if priced != (cell in m.PRICED):
            (m.PRICED.add if priced else m.PRICED.remove)(cell)


def _first_guess(m: Model, k: int, j: Label) -> float:
    """Start near 1, but unevenly: errors that sum to zero put an even Z on the kink ZᵀΣZ = 0."""
    place = (k - 1) * len(m.STATIONS) + m.STATIONS.ord(j)
    return float(1 + 0.1 * place / (len(m.STEPS) * len(m.STATIONS)))
