"""The band on demand ÷ supply, hard or penalised."""

from collections.abc import Callable

from pyomo.core import Constraint, NonNegativeReals, Set, Var
from pyomo.core import Expression as NamedExpression

from pyomo_ev.components.data import Expression, Label, Model, weighted_sum
from pyomo_ev.components.units import cars, measure_in

Rule = Callable[[Model, int, int, Label], Expression]


def keep_ratio_in_band(model: Model) -> None:
    """l S ≤ r_low + idle and r_high ≤ h S + short  (8)"""
    _declare(
        model,
        low=lambda m, s, k, i: _fewest_requests(m, s, k, i) <= m.demand_low[s, k, i],
        high=lambda m, s, k, i: _most_requests(m, s, k, i) >= m.demand_high[s, k, i],
    )


def _declare(model: Model, low: Rule, high: Rule) -> None:
    # Demand stands alone on the right of both sides, so their duals add up to its shadow price.
    model.PENALISED_CASES = Set(
        dimen=1, initialize=lambda m: m.CASES if m.instance.band_penalty else []
    )
    cells = model.STEPS, model.REGIONS
    model.idle = Var(model.PENALISED_CASES, *cells, within=NonNegativeReals)
    model.short = Var(model.PENALISED_CASES, *cells, within=NonNegativeReals)
    measure_in(model, cars, "idle", "short")
    model.band_low = Constraint(model.CASES, *cells, rule=low)
    model.band_high = Constraint(model.CASES, *cells, rule=high)
    model.band_cost = NamedExpression(rule=band_cost)


def band_cost(m: Model) -> Expression:
    """p · E[Σ (idle + short)]"""
    price = {s: m.instance.band_penalty * m.case_weight[s] for s in m.PENALISED_CASES}
    prices = [price[s] for s, _, _ in m.idle]
    return weighted_sum(prices * 2, [*m.idle.values(), *m.short.values()])


def _fewest_requests(m: Model, s: int, k: int, i: Label) -> Expression:
    """l S − idle"""
    return m.ratio_low[k, i] * m.available[k, i] - (
        m.idle[s, k, i] if m.instance.band_penalty else 0
    )


def _most_requests(m: Model, s: int, k: int, i: Label) -> Expression:
    """h S + short"""
    return m.ratio_high[k, i] * m.available[k, i] + (
        m.short[s, k, i] if m.instance.band_penalty else 0
    )
