"""What a formulation plans for: the demand that the band must meet, and the supply to count on.

Each is an expression of Params, kept in a dictionary of the model under its cell.
"""

from functools import partial
from typing import Any

from pyomo.core import BuildAction, Set, sqrt

from pyomo_ev.components.declarations import declare_program
from pyomo_ev.components.expressions import Expression, Model, by_index, larger, smaller
from pyomo_ev.components.mutation import derived_param, hold
from pyomo_ev.instance import Instance
from pyomo_ev.instance.table import Table

BAND_TERMS = "distance", "utilisation", "band", "queue"

ByCell = dict[Any, Expression]


def plan_for_scenarios(model: Model) -> None:
    """The stochastic program (1): the scenarios are the distribution, or else the forecast is.

    A hard band holds for the mean demand; a penalised one is priced in each scenario.
    """
    declare_program(model, "nominal", BAND_TERMS)
    model.attach_outlook = BuildAction(rule=_attach_scenarios)
    model.CASES = Set(dimen=1, initialize=_cases)


def plan_for_worst_means(model: Model) -> None:
    """The substitution (15): r_high = r̂ + ρσ and c_plan = max(0, ĉ − ρσ).

    r_low is r_high as in the paper, or max(0, r̂ − ρσ) in a two-sided band.
    """
    declare_program(model, "robust", BAND_TERMS)
    declare_deviations(model)
    model.attach_outlook = BuildAction(rule=_attach_worst_means)
    model.CASES = Set(dimen=1, initialize=_cases)


def declare_deviations(model: Model) -> None:
    """σ = √diag Σ, of demand and of supply."""
    for subject in ("demand", "supply"):
        deviation = derived_param(model.STEPS, model.REGIONS, doc=f"σ of {subject}")
        model.add_component(f"{subject}_deviation", deviation)


def by_cell(m: Model, name: str) -> ByCell:
    """Return the entries of a Param over (step, region)."""
    return by_index(hold(m, name).entries, m.STEPS, m.REGIONS)


def deviation(m: Model, subject: str) -> ByCell:
    hold(m, f"{subject}_deviation", partial(_deviations, subject))
    return by_cell(m, f"{subject}_deviation")


def radius(m: Model, subject: str) -> Expression:
    """ρ = √min(γ₁, γ₂): how far the mean may lie from the forecast."""
    return sqrt(smaller(m.component(f"{subject}_gamma1"), m.component(f"{subject}_gamma2")))


def margin(m: Model, subject: str) -> ByCell:
    """ρσ: how far the mean of one cell may lie from its forecast."""
    rho = radius(m, subject)
    return {cell: rho * sigma for cell, sigma in deviation(m, subject).items()}


def _attach_worst_means(m: Model) -> None:
    demand, spread = by_cell(m, "demand"), margin(m, "demand")
    m.case_weight = {1: 1.0}
    m.demand_low = m.demand_high = {(1, *c): demand[c] + spread[c] for c in demand}
    if m.instance.lower_band == "two_sided":
        m.demand_low = {(1, *c): larger(0, demand[c] - spread[c]) for c in demand}
    m.mean_supply, m.supply_margin = by_cell(m, "supply"), margin(m, "supply")
    m.planned_supply = {c: larger(0, m.mean_supply[c] - m.supply_margin[c]) for c in demand}


def _attach_scenarios(m: Model) -> None:
    weights = hold(m, "probability").entries or [1.0]
    demands = _scenarios(m, "demand")
    m.planned_supply = m.mean_supply = _mean(weights, _scenarios(m, "supply"))
    m.supply_margin = dict.fromkeys(m.mean_supply, 0.0)
    if m.instance.band_penalty is None:
        weights, demands = [1.0], [_mean(weights, demands)]
    m.case_weight = dict(enumerate(weights, 1))
    m.demand_low = m.demand_high = {
        (s, *cell): requests for s, case in enumerate(demands, 1) for cell, requests in case.items()
    }


def _scenarios(m: Model, subject: str) -> list[ByCell]:
    """Return each scenario's values, which are the forecast's where it gives none."""
    forecast, given = by_cell(m, subject), hold(m, f"scenario_{subject}")
    cells, scenarios = list(forecast), [dict(forecast) for _ in m.SCENARIOS]
    for place, entry in zip(given.table.cells.tolist(), given.entries, strict=True):
        scenarios[place // len(cells)][cells[place % len(cells)]] = entry
    return scenarios or [forecast]


def _mean(weights: list[Expression], scenarios: list[ByCell]) -> ByCell:
    pairs = list(zip(weights, scenarios, strict=True))
    return {cell: sum(weight * values[cell] for weight, values in pairs) for cell in scenarios[0]}


def _cases(m: Model) -> list[int]:
    return list(m.case_weight)


def _deviations(subject: str, data: Instance) -> Table:
    return Table.from_dense(data.deviation(subject))
