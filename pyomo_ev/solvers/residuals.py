"""How far a model's present values are from satisfying its constraints."""

from collections.abc import Iterable
from math import inf
from typing import Any

from pyomo.core import value

from pyomo_ev.solvers.cones import ConeInequality


def largest_violation(constraints: Iterable[Any], floor: float = 1.0) -> tuple[float, str | None]:
    """The largest violation, and whose it is.

    It is relative to the larger side of the constraint, or to `floor`; for a cone, 1.
    """
    worst, culprit = 0.0, None
    for constraint in constraints:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        level = value(body, exception=False)
        excess = inf
        if isinstance(level, int | float):
            excess = max(
                0 if lower is None else lower - level, 0 if upper is None else level - upper
            )
            if excess > 0:
                least = 1 if isinstance(constraint.expr, ConeInequality) else floor
                excess /= max(least, *(abs(value(side)) for side in constraint.expr.args))
        if excess > worst:
            worst, culprit = excess, constraint.name
    return worst, culprit
