"""What a formulation plans for: the demand that the band must meet, and the supply to count on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyomo.core import Set

from pyomo_ev.arrays import Array
from pyomo_ev.components.data import Model, by_index
from pyomo_ev.components.declarations import declare_program
from pyomo_ev.components.renewal import Action
from pyomo_ev.instance import Instance

BAND_TERMS = "distance", "utilisation", "band", "queue"


@dataclass(frozen=True)
class Outlook:
    """The band is held in each of some cases of demand, which have weights that sum to 1."""

    case_weight: Array
    demand_low: Array
    demand_high: Array
    planned_supply: Array
    mean_supply: Array
    supply_margin: Array


def plan_for_scenarios(model: Model) -> None:
    """The stochastic program (1): the scenarios are the distribution, or else the forecast is.

    A hard band holds for the mean demand; a penalised one is priced in each scenario.
    """
    declare_program(model, "nominal", BAND_TERMS)
    plan_for(model, scenario_outlook)


def plan_for_worst_means(model: Model) -> None:
    """The substitution (15): r_high = r̂ + ρσ and c_plan = max(0, ĉ − ρσ).

    r_low is r_high as in the paper, or max(0, r̂ − ρσ) in a two-sided band.
    """
    declare_program(model, "robust", BAND_TERMS)
    plan_for(model, worst_outlook)


def scenario_outlook(data: Instance) -> Outlook:
    weight, demand, supply = np.ones(1), data.demand[None], data.supply
    if data.SCENARIOS:
        weight, demand = data.probability, data.scenario_demand
        supply = np.tensordot(weight, data.scenario_supply, 1)
    if data.band_penalty is None:
        weight, demand = np.ones(1), np.tensordot(weight, demand, 1)[None]
    return Outlook(weight, demand, demand, supply, supply, 0 * supply)


def worst_outlook(data: Instance) -> Outlook:
    demand_margin, supply_margin = margin(data, "demand"), margin(data, "supply")
    high = data.demand + demand_margin
    low = np.maximum(0, data.demand - demand_margin) if data.lower_band == "two_sided" else high
    planned = np.maximum(0, data.supply - supply_margin)
    return Outlook(np.ones(1), low[None], high[None], planned, data.supply, supply_margin)


def priced_cells(data: Instance, outlook: Outlook) -> Array:
    """Return a mask of the cells whose Z costs something."""
    return np.asarray(data.theta * (outlook.mean_supply + outlook.supply_margin) * data.ports > 0)


def margin(data: Instance, subject: str) -> Array:
    """ρσ: how far the mean of one cell can lie from its forecast."""
    root = data.root(subject)
    variance = np.bincount(root.cell, root.value**2, data.demand.size)
    return data.radius(subject) * np.sqrt(variance).reshape(data.demand.shape)


def plan_for(model: Model, outlook: Callable[[Instance], Outlook]) -> None:
    def attach(m: Model) -> None:
        m.outlook = seen = outlook(m.instance)
        cells, cases = (m.STEPS, m.REGIONS), range(1, len(seen.case_weight) + 1)
        m.case_weight = dict(zip(cases, seen.case_weight.tolist(), strict=True))  # π
        m.demand_low = by_index(seen.demand_low, cases, *cells)  # r_low
        m.demand_high = by_index(seen.demand_high, cases, *cells)  # r_high
        m.planned_supply = by_index(seen.planned_supply, *cells)  # c_plan
        m.mean_supply = by_index(seen.mean_supply, *cells)  # ĉ, or c̄

    model.foresee = outlook
    model.attach_outlook = Action(attach)
    model.CASES = Set(dimen=1, initialize=lambda m: list(m.case_weight))
