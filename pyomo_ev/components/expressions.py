"""Small helpers for writing rules."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
from pyomo.core.expr import LinearExpression, MonomialTermExpression, is_constant, value
from pyomo.core.expr.numeric_expr import NPV_MaxExpression, NPV_MinExpression

from pyomo_ev.arrays import Array

Model = Any  # Pyomo has no types
Expression = Any
Label = Any  # of a region or a scenario


def regions_at(m: Model, positions: Array) -> list[Label]:
    """Return the model's labels for regions that are given by position."""
    labels = list(m.REGIONS)
    return [labels[position] for position in positions.tolist()]


def by_index(items: Iterable[Any], *sets: Any) -> dict[Any, Any]:
    """Return the items under the indices of the sets' product, in its order."""
    return dict(zip(product(*sets), items, strict=True))


def values_of(variable: Any) -> Array:
    """Return an indexed variable's values in order, with 0 for those that were never used."""
    # `values()` would walk the product of the index sets, which takes ten times as long.
    return np.array([member._value or 0.0 for member in variable._data.values()], float)


def weighted_sum(weights: Sequence[Expression], variables: Iterable[Any]) -> Expression:
    """Return Σ weight · variable, built in one go. A weight may hold Params."""
    return LinearExpression([*map(MonomialTermExpression, zip(weights, variables, strict=True))])


def total(variables: Iterable[Any]) -> Expression:
    """Return Σ variable, built in one go."""
    return LinearExpression(list(variables))


def larger(*numbers: Expression) -> Expression:
    """Return the largest of some expressions of Params, as one that follows their values."""
    largest = NPV_MaxExpression(numbers)
    return value(largest) if all(map(is_constant, numbers)) else largest


def smaller(*numbers: Expression) -> Expression:
    """Return the smallest of some expressions of Params, as one that follows their values."""
    smallest = NPV_MinExpression(numbers)
    return value(smallest) if all(map(is_constant, numbers)) else smallest
