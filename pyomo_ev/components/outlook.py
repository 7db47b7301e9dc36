"""What a formulation plans for: the demand that the band must meet, and the supply to count on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyomo.core import BuildAction, Set

from pyomo_ev.components.data import Model, expose
from pyomo_ev.instance import Instance
from pyomo_ev.instance.table import Array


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
        m.outlook = outlook(m.instance)

    model.program = program
    model.attach_outlook = BuildAction(rule=attach)
    model.CASES = Set(dimen=1, initialize=lambda m: range(1, len(m.outlook.case_weight) + 1))
    cell, case_cell = ("STEPS", "REGIONS"), ("CASES", "STEPS", "REGIONS")
    expose(model, "case_weight", ("CASES",), lambda m: m.outlook.case_weight, "π")
    expose(model, "demand_low", case_cell, lambda m: m.outlook.demand_low, "r_low")
    expose(model, "demand_high", case_cell, lambda m: m.outlook.demand_high, "r_high")
    expose(model, "planned_supply", cell, lambda m: m.outlook.planned_supply, "c_plan")
    expose(model, "mean_supply", cell, lambda m: m.outlook.mean_supply, "ĉ, or c̄")
