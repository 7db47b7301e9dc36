"""The pieces of the service program: trips that bring cars back, and requests that find no car."""

from collections import defaultdict
from typing import Any

import numpy as np
from pyomo.core import BuildAction, Constraint, NonNegativeReals, Var, ceil, sqrt, value
from pyomo.core import Expression as NamedExpression

from pyomo_ev.components.declarations import declare_needs, declare_program
from pyomo_ev.components.expressions import (
    Expression,
    Label,
    Model,
    larger,
    regions_at,
    smaller,
    total,
)
from pyomo_ev.components.fleet import move_cars
from pyomo_ev.components.mutation import Refresh, hold, switch_all, watch
from pyomo_ev.components.outlook import by_cell, declare_deviations, deviation, margin
from pyomo_ev.components.units import cars, measure_in
from pyomo_ev.instance import Instance
from pyomo_ev.instance.table import Table
from pyomo_ev.solvers.cones import Kind, second_order_cone

SERVICE_TERMS = "distance", "utilisation", "queue", "unserved", "crowding"


def plan_for_service(model: Model) -> None:
    """The service program counts on the forecast supply, and prices utilisation at its worst."""
    declare_program(model, "service", SERVICE_TERMS)
    declare_deviations(model)
    model.attach_outlook = BuildAction(rule=_attach_outlook)


def follow_trips(model: Model) -> None:
    """The flows x and y, and a fleet whose cars come free where the served trips end."""
    move_cars(model)
    cells, earlier_cells = (model.STEPS, model.REGIONS), (model.EARLIER_STEPS, model.REGIONS)
    model.attach_trips = BuildAction(rule=_attach_trips)
    model.unserved = Var(*cells, within=NonNegativeReals, initialize=1, doc="u")
    model.unserved_share = Var(model.STEPS, initialize=0, doc="share")
    model.spare = Var(*cells, initialize=1, doc="m")
    measure_in(model, cars, "unserved", "spare")
    model.count_unserved_share = Constraint(model.STEPS, rule=count_unserved_share)
    model.count_spare_cars = Constraint(*cells, rule=count_spare_cars)
    model.advance_vacant_cars = Constraint(*earlier_cells, rule=advance_vacant_cars)
    model.advance_low_battery_cars = Constraint(*earlier_cells, rule=advance_low_battery_cars)


def count_unserved_share(m: Model, h: int) -> Expression:
    """share[h] = Σᵢ u[h,i] ÷ max(Σᵢ r̂[h,i], 1)"""
    requests = larger(1, sum(m.requests[h, i] for i in m.REGIONS))
    return requests * m.unserved_share[h] == total(m.unserved[h, i] for i in m.REGIONS)


def count_spare_cars(m: Model, k: int, i: Label) -> Expression:
    """m[k,i] = S[k,i] + e[k,i] + ĉ[k,i] − g[k,i] + Σₕ d[h,k,i] (1 − share[h]) − r̂[k,i]"""
    trips = m.trips_ending[k, i]
    coming = m.coming_free[k, i] + m.planned_supply[k, i] + sum(trips.values())
    lost = sum(ending * m.unserved_share[h] for h, ending in trips.items())
    return m.spare[k, i] + lost == m.available[k, i] + (
        coming - m.going_low[k, i] - m.requests[k, i]
    )


def advance_vacant_cars(m: Model, k: int, i: Label) -> Expression:
    """V[k+1,i] = m[k,i] + u[k,i]"""
    return m.vacant_cars[k + 1, i] == m.spare[k, i] + m.unserved[k, i]


def advance_low_battery_cars(m: Model, k: int, i: Label) -> Expression:
    """L[k+1,i] = g[k,i], plus L[k,i] if i is stranded"""
    left_over = m.low_battery_cars[k, i] if i in m.STRANDED else 0
    return m.low_battery_cars[k + 1, i] == m.going_low[k, i] + left_over


def price_unserved_requests(model: Model) -> None:
    """p Σ u, where u is at least Scarf's bound on the expected shortfall of cars."""
    declare_needs(model, Kind.SECOND_ORDER)
    model.bound_unserved = Constraint(model.STEPS, model.REGIONS, rule=bound_unserved)
    model.unserved_cost = NamedExpression(rule=unserved_cost)


def bound_unserved(m: Model, k: int, i: Label) -> Expression:
    """2 u[k,i] + m[k,i] ≥ ‖(σ[k,i], m[k,i])‖"""
    spare = m.spare[k, i]
    return second_order_cone(2 * m.unserved[k, i] + spare, [spare_deviation(m, k, i), spare])


def spare_deviation(m: Model, k: int, i: Label) -> Expression:
    """σ[k,i]² is the variance of demand, of supply and of the drop-offs; 0 where r̂[k,i] = 0."""
    variance = m.forecast_variance[k, i] + sum(m.trips_ending[k, i].values())
    return ceil(smaller(1, m.requests[k, i])) * sqrt(variance)


def unserved_cost(m: Model) -> Expression:
    """p Σ u"""
    return m.unserved_penalty * total(m.unserved.values())


def price_crowding(model: Model) -> None:
    """φ Σ r̂[k,i] ÷ (S[k,i] + 1), which evens out the requests for each available car."""
    declare_needs(model, Kind.SECOND_ORDER)
    model.crowding = Var(model.STEPS, model.REGIONS, initialize=1, doc="r̂ ÷ (S + 1)")
    model.bound_crowding = Constraint(model.STEPS, model.REGIONS, rule=bound_crowding)
    model.crowding_cost = NamedExpression(rule=crowding_cost)
    model.switch_crowding = Refresh(_switch_crowding)
    watch(model, _switch_crowding, "crowding_penalty")


def bound_crowding(m: Model, k: int, i: Label) -> Expression:
    """crowding[k,i] · (S[k,i] + 1) ≥ r̂[k,i], with both sides divided by max(r̂, 1)"""
    unit, crowding = 1 / larger(1, m.requests[k, i]), m.crowding[k, i]
    room = unit * m.available[k, i] + unit
    return second_order_cone(crowding + room, [crowding - room, 2 * sqrt(unit * m.requests[k, i])])


def crowding_cost(m: Model) -> Expression:
    """φ Σ crowding"""
    return m.crowding_penalty * total(m.crowding.values())


def _switch_crowding(m: Model, index: Any = ()) -> None:
    switch_all(value(m.crowding_penalty) > 0, m.crowding, m.bound_crowding)


def _attach_outlook(m: Model) -> None:
    m.planned_supply = m.mean_supply = by_cell(m, "supply")
    m.supply_margin = margin(m, "supply")
    demand, supply = deviation(m, "demand"), deviation(m, "supply")
    m.forecast_variance = {cell: demand[cell] ** 2 + supply[cell] ** 2 for cell in demand}


def _attach_trips(m: Model) -> None:
    m.requests, m.coming_free = by_cell(m, "demand"), by_cell(m, "incoming")
    m.going_low, m.trips_ending = by_cell(m, "running_low"), defaultdict(dict)
    held = hold(m, "dropoffs", _dropoffs)
    start, end, region = held.table.index
    steps = (start + 1).tolist(), (end + 1).tolist()
    for h, k, i, trips in zip(*steps, regions_at(m, region), held.entries, strict=True):
        m.trips_ending[k, i][h] = trips


def _dropoffs(data: Instance) -> Table:
    """Return every entry up to the longest trip, so that the next instance's entries fit too."""
    given, steps, regions = data.table("dropoffs"), np.arange(data.horizon), len(data.REGIONS)
    lag, longest = steps - steps[:, None], (given.index[1] - given.index[0]).max(initial=0)
    pairs = np.flatnonzero((lag >= 0) & (lag <= longest))
    cells = (pairs[:, None] * regions + np.arange(regions)).ravel()
    return Table(given.shape, cells, given.at(cells))
