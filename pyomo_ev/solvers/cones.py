"""Cones for Pyomo's modelling layer, which has none of its own.

Each function returns an inequality for an ordinary `Constraint`. To every other part of Pyomo
it is smooth algebra, so a nonlinear solver takes it as it is. It also remembers its members,
from which our compiler builds a true cone. Whatever rewrites the inequality drops that memory,
and the compiler then refuses it: the two readings cannot drift apart.
"""

from collections.abc import Iterable, Sequence
from enum import StrEnum
from fractions import Fraction
from typing import Any

from pyomo.core import sqrt, value
from pyomo.core.expr import InequalityExpression, SumExpression, is_constant
from pyomo.core.expr.numeric_expr import NumericExpression

Expression = Any  # Pyomo has no types

_TIP = 1e-20  # under a root, it keeps the gradient finite at the tip of a cone


class Kind(StrEnum):
    """What a constraint can be, beyond linear."""

    SECOND_ORDER = "second-order cone"
    POWER = "power cone"
    SEMIDEFINITE = "semidefinite cone"


class ConeInequality(InequalityExpression):
    """`smaller <= larger`, which says that the affine `members` lie in a cone."""

    __slots__ = ("kind", "members", "weight")

    def __init__(
        self,
        smaller: Expression,
        larger: Expression,
        kind: Kind,
        members: Sequence[Expression],
        weight: Fraction | None = None,
    ) -> None:
        super().__init__((smaller, larger), False)
        self.kind, self.members, self.weight = kind, tuple(members), weight

    def create_node_with_local_data(self, args: Sequence[Expression]) -> InequalityExpression:
        return InequalityExpression(args, False)


class SemidefiniteCone(NumericExpression):
    """A symmetric matrix's smallest eigenvalue. No other solver interface knows this node, so
    each stops at it and names it, instead of solving the model without it."""

    __slots__ = ("_entries",)

    def __init__(self, entries: Sequence[Expression]) -> None:
        self._entries = tuple(entries)

    @property
    def args(self) -> tuple[Expression, ...]:
        return self._entries

    def nargs(self) -> int:
        return len(self._entries)

    def getname(self, *args: object, **kwargs: object) -> str:
        return "smallest_eigenvalue"

    def _compute_polynomial_degree(self, degrees: Sequence[int | None]) -> int | None:
        return 0 if all(degree == 0 for degree in degrees) else None

    def _to_string(self, values: Sequence[str], verbose: bool, smap: object) -> str:
        return f"{self.getname()}({', '.join(values)})"

    def _apply_operation(self, result: Sequence[float]) -> float:
        import numpy as np

        matrix = np.zeros((order(len(result)),) * 2)
        matrix[np.tril_indices_from(matrix)] = result
        return float(np.linalg.eigvalsh(matrix)[0])


def order(entries: int) -> int:
    """The order of the symmetric matrix whose triangle has this many entries."""
    return int((2 * entries) ** 0.5)


def second_order_cone(bound: Expression, terms: Iterable[Expression]) -> ConeInequality:
    """‖terms‖ ≤ bound."""
    terms = list(terms)
    norm = sqrt(SumExpression([_TIP, *(term**2 for term in terms)]))
    return ConeInequality(norm, bound, Kind.SECOND_ORDER, [bound, *terms])


def power_cone(
    x: Expression, y: Expression, z: Expression, weight: float | Fraction
) -> ConeInequality:
    """x^weight · y^(1 − weight) ≥ |z|, with x, y ≥ 0.

    A nonlinear solver also needs x, y ≥ 0 as bounds, to stay where the powers are defined.
    """
    share = Fraction(weight).limit_denominator(1 << 20)
    if not 0 < share < 1:
        raise ValueError(f"the weight of a power cone must lie between 0 and 1, not {weight}")
    if is_constant(z) and not is_constant(x):
        sides = abs(value(z)) ** float(1 / share) * y ** float(1 - 1 / share), x
    else:
        sides = sqrt(z**2 + _TIP), x ** float(share) * y ** float(1 - share)
    return ConeInequality(*sides, Kind.POWER, [x, y, z], share)


def semidefinite_cone(matrix: Sequence[Sequence[Expression]]) -> ConeInequality:
    """matrix ⪰ 0. Only the lower triangle is read, so row i needs only i + 1 entries."""
    triangle = [row[j] for i, row in enumerate(matrix) for j in range(i + 1)]
    return ConeInequality(0, SemidefiniteCone(triangle), Kind.SEMIDEFINITE, triangle)
