"""A conic program in standard form: minimise an affine cost over affine rows that lie in cones."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.solvers.cones import Kind, order


class Affine(NamedTuple):
    """Σ coefficient · x[column] + constant. A column may repeat."""

    columns: list[int]
    coefficients: list[float]
    constant: float = 0.0

    def times(self, factor: float) -> "Affine":
        return Affine(self.columns, [factor * c for c in self.coefficients], factor * self.constant)

    def shifted(self, amount: float) -> "Affine":
        return Affine(self.columns, self.coefficients, self.constant + amount)

    def at(self, point: Array) -> float:
        return float(point[self.columns] @ self.coefficients + self.constant)

    def plus(self, other: "Affine") -> "Affine":
        return Affine(
            self.columns + other.columns,
            self.coefficients + other.coefficients,
            self.constant + other.constant,
        )


class Rows(NamedTuple):
    """Many affine forms at once: the coordinates and values of their entries, and constants."""

    row: Array
    column: Array
    value: Array
    constants: Array

    @classmethod
    def of(cls, forms: Sequence[Affine]) -> "Rows":
        row = np.repeat(np.arange(len(forms)), [len(form.columns) for form in forms])
        return cls(
            row,
            np.fromiter(chain.from_iterable(form.columns for form in forms), np.int64, len(row)),
            np.fromiter(chain.from_iterable(form.coefficients for form in forms), float, len(row)),
            np.array([form.constant for form in forms], float),
        )


class Cone(NamedTuple):
    """Second-order: the bound, then the terms. Power: x, y, z. Semidefinite: the lower triangle,
    row by row, not scaled."""

    kind: Kind
    rows: list[Affine]
    weight: Fraction | None = None


@dataclass(frozen=True)
class ConicProgram:
    """Minimise `cost` with `zero` rows = 0, `nonnegative` rows ≥ 0, and `cones`.

    Adapters return one multiplier for each zero row, and then for each nonnegative row, and then
    for each of `bound_rows`.
    """

    lower: Array
    upper: Array
    unit: Array  # each variable's typical size
    cost: Affine
    zero: list[Affine] = field(default_factory=list)
    nonnegative: list[Affine] = field(default_factory=list)
    cones: list[Cone] = field(default_factory=list)
    squares: list[int] = field(default_factory=list)  # each column t of a cone (t + 1, t − 1, …)

    @property
    def width(self) -> int:
        return len(self.lower)

    def cones_of(self, kind: Kind) -> list[Cone]:
        return [cone for cone in self.cones if cone.kind is kind]

    def cost_vector(self) -> Array:
        columns = np.array(self.cost.columns, int)
        return np.bincount(columns, self.cost.coefficients, self.width).astype(float)

    def bound_rows(self) -> Rows:
        """The variables' bounds as nonnegative rows, for solvers that have no bounds."""
        constants = np.append(-self.lower, self.upper)
        finite = np.flatnonzero(constants < np.inf)
        is_upper, column = np.divmod(finite, max(1, self.width))
        return Rows(np.arange(len(finite)), column, 1.0 - 2 * is_upper, constants[finite])


@dataclass(frozen=True)
class Matrix:
    """Affine rows as a matrix of compressed sparse columns, and their constants.

    It has the attributes of SciPy's `csc_matrix`. Importing SciPy beside Pyomo takes a second.
    """

    shape: tuple[int, int]
    indptr: Array
    indices: Array
    data: Array
    constants: Array
    has_canonical_format = True

    @classmethod
    def stack(cls, width: int, *blocks: Rows) -> "Matrix":
        *tops, height = np.cumsum([0, *(len(block.constants) for block in blocks)]).tolist()
        placed = (b._replace(row=b.row + top) for b, top in zip(blocks, tops, strict=True))
        row, column, values, constants = map(np.concatenate, zip(*placed, strict=True))
        cells, cell_of = np.unique(column * height + row, return_inverse=True)
        data = np.bincount(cell_of, values).astype(float)
        column, row = np.divmod(cells[data != 0], max(1, height))
        indptr = np.searchsorted(column, np.arange(width + 1))
        return cls((height, width), indptr, row, data[data != 0], constants)

    def to_scipy(self) -> Any:
        from scipy.sparse import csc_matrix

        return csc_matrix((self.data, self.indices, self.indptr), self.shape)

    @property
    def columns(self) -> Array:
        """The column of each stored entry."""
        return np.repeat(np.arange(self.shape[1]), np.diff(self.indptr))


def scaled_triangle(cone: Cone, by_columns: bool) -> list[Affine]:
    """A semidefinite cone's lower triangle with √2 off the diagonal, which keeps inner products."""
    cells = [(i, j) for i in range(order(len(cone.rows))) for j in range(i + 1)]
    rows = {
        (i, j): r if i == j else r.times(2**0.5) for (i, j), r in zip(cells, cone.rows, strict=True)
    }
    return [rows[cell] for cell in (sorted(cells, key=lambda c: c[::-1]) if by_columns else cells)]
