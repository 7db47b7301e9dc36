"""What a formulation plans for: the demand that the band must meet, and the supply to count on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyomo.core import Set

from pyomo_ev.arrays import Array
from pyomo_ev.components.data import Model, by_index
from pyomo_ev.components.renewal import Action
from pyomo_ev.instance import Instance


@dataclass(frozen=True)
class Outlook:
    """The band is held in each of some cases of demand, which have weights that sum to 1."""

    case_weight: Array
    demand_low: Array
    demand_high: Array
    planned_supply: Array
    mean_supply: Array


def plan_for_scenarios(model: Model) -> None:
    """The stochastic program (1): the scenarios are the distribution, or else the forecast is.

    A hard band holds for the mean demand; a penalised one is priced in each scenario.
    """

    def outlook(data: Instance) -> Outlook:
        if not data.SCENARIOS:
            return Outlook(
                np.ones(1), data.demand[None], data.demand[None], data.supply, data.supply
            )
        weight, demand = data.probability, data.scenario_demand
        supply = np.tensordot(weight, data.scenario_supply, 1)
        if data.band_penalty is None:
            weight, demand = np.ones(1), np.tensordot(weight, demand, 1)[None]
        return Outlook(weight, demand, demand, supply, supply)

    _declare(model, "nominal", outlook)


def plan_for_worst_means(model: Model) -> None:
    """The substitution (15): r_high = r̂ + ρσ and c_plan = max(0, ĉ − ρσ).

    r_low is r_high as in the paper, or max(0, r̂ − ρσ) in a two-sided band.
    """

    def outlook(data: Instance) -> Outlook:
        high = data.demand + margin(data, "demand")
        low = np.maximum(0, data.demand - margin(data, "demand"))
        low = low if data.lower_band == "two_sided" else high
        supply = np.maximum(0, data.supply - margin(data, "supply"))
        return Outlook(np.ones(1), low[None], high[None], supply, data.supply)

    _declare(model, "robust", outlook)


def margin(data: Instance, subject: str) -> Array:
    """ρσ: how far the mean of one cell can lie from its forecast."""
    root = data.root(subject)
    variance = np.bincount(root.cell, root.value**2, data.demand.size)
    return data.radius(subject) * np.sqrt(variance).reshape(data.demand.shape)


def _declare(model: Model, program: str, outlook: Callable[[Instance], Outlook]) -> None:
    def attach(m: Model) -> None:
        m.outlook = seen = outlook(m.instance)
        cells, cases = (m.STEPS, m.REGIONS), range(1, len(seen.case_weight) + 1)
        m.case_weight = dict(zip(cases, seen.case_weight.tolist(), strict=True))  # π
        m.demand_low = by_index(seen.demand_low, cases, *cells)  # r_low
        m.demand_high = by_index(seen.demand_high, cases, *cells)  # r_high
        m.planned_supply = by_index(seen.planned_supply, *cells)  # c_plan
        m.mean_supply = by_index(seen.mean_supply, *cells)  # ĉ, or c̄

    model.program = program
    model.attach_outlook = Action(attach)
    model.CASES = Set(dimen=1, initialize=lambda m: list(m.case_weight))
