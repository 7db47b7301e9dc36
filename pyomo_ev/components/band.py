"""The band on demand ÷ supply, hard or penalised."""

from collections.abc import Callable

from pyomo.core import BuildAction, Constraint, NonNegativeReals, Set, Var
from pyomo.core import Expression as NamedExpression

from pyomo_ev.components.declarations import declare_needs
from pyomo_ev.components.expressions import Expression, Label, Model, weighted_sum
from pyomo_ev.components.outlook import by_cell
from pyomo_ev.components.units import cars, measure_in

Rule = Callable[[Model, int, int, Label], Expression]


def keep_ratio_in_band(model: Model) -> None:
    """l S ≤ r_low + idle and r_high ≤ h S + short  (8)"""
    _declare(model, _low_side, _high_side)


def _low_side(m: Model, *at: Label) -> Expression:
    return fewest_requests(m, *at) <= m.demand_low[at]


def _high_side(m: Model, *at: Label) -> Expression:
    return most_requests(m, *at) >= m.demand_high[at]


def keep_ratio_in_band_with_squared_slacks(model: Model) -> None:
    """r_low + idle − l S − D² = 0 and r_high − short − h S + U² = 0  (9)"""
    declare_needs(model, nonlinear=True)
    cases = model.CASES, model.STEPS, model.REGIONS
    # A square has no slope at 0, and a solver that starts there never leaves.
    model.low_slack = Var(*cases, within=NonNegativeReals, initialize=_usual_slack, doc="D")
    model.high_slack = Var(*cases, within=NonNegativeReals, initialize=_usual_slack, doc="U")
    measure_in(model, _usual_slack, "low_slack", "high_slack")
    _declare(model, _low_side_with_slack, _high_side_with_slack)


def _low_side_with_slack(m: Model, *at: Label) -> Expression:
    return fewest_requests(m, *at) + m.low_slack[at] ** 2 == m.demand_low[at]


def _high_side_with_slack(m: Model, *at: Label) -> Expression:
    return most_requests(m, *at) - m.high_slack[at] ** 2 == m.demand_high[at]


def _usual_slack(m: Model, *at: Label) -> float:
    return float(m.usual_flow**0.5)


def _declare(model: Model, low: Rule, high: Rule) -> None:
    # Demand stands alone on the right of both sides, so their duals add up to its shadow price.
    model.PENALISED_CASES = Set(dimen=1, initialize=_penalised_cases)
    cells = model.STEPS, model.REGIONS
    model.idle = Var(model.PENALISED_CASES, *cells, within=NonNegativeReals)
    model.short = Var(model.PENALISED_CASES, *cells, within=NonNegativeReals)
    measure_in(model, cars, "idle", "short")
    model.attach_band = BuildAction(rule=_attach_band)
    model.band_low = Constraint(model.CASES, *cells, rule=low)
    model.band_high = Constraint(model.CASES, *cells, rule=high)
    model.band_cost = NamedExpression(rule=band_cost)


def _penalised_cases(m: Model) -> list[int]:
    return list(m.CASES) if m.instance.band_penalty else []


def _attach_band(m: Model) -> None:
    m.lowest_ratio, m.highest_ratio = by_cell(m, "ratio_low"), by_cell(m, "ratio_high")


def band_cost(m: Model) -> Expression:
    """p · E[Σ (idle + short)]"""
    price = {s: m.band_penalty * m.case_weight[s] for s in m.PENALISED_CASES}
    prices = [price[s] for s, _, _ in m.idle]
    return weighted_sum(prices * 2, [*m.idle.values(), *m.short.values()])


def fewest_requests(m: Model, s: int, k: int, i: Label) -> Expression:
    """l S − idle"""
    idle = m.idle[s, k, i] if m.instance.band_penalty else 0
    return m.lowest_ratio[k, i] * m.available[k, i] - idle


def most_requests(m: Model, s: int, k: int, i: Label) -> Expression:
    """h S + short"""
    short = m.short[s, k, i] if m.instance.band_penalty else 0
    return m.highest_ratio[k, i] * m.available[k, i] + short
