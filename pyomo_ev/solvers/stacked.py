"""A program as one scaled matrix, the form that every conic solver is given.

They equilibrate the matrix, but none knows how large the variables are. So a fleet of a
million would fail where one of a thousand solves, unless each variable is put in its own unit.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.solvers.cones import Kind, order
from pyomo_ev.solvers.program import ConicProgram, Matrix, Rows, scaled_triangle


@dataclass(frozen=True)
class Stacked:
    """Minimise cost · x with constants − matrix · x in the zero, nonnegative, second-order and
    semidefinite cones, in that order."""

    cost: Array
    matrix: Matrix
    zero: int
    nonnegative: int
    second_order: list[int]  # dimensions
    semidefinite: list[int]  # orders
    variable_unit: Array
    multiplier_unit: Array

    @classmethod
    def of(cls, program: ConicProgram, triangle_by_columns: bool) -> "Stacked":
        """Stack a program that has no power cones."""
        linear, bounds = Rows.of(program.zero + program.nonnegative), program.bound_rows()
        nonnegative = len(program.nonnegative) + len(bounds.constants)
        second_order = [cone.rows for cone in program.cones_of(Kind.SECOND_ORDER)]
        semidefinite = [
            scaled_triangle(c, triangle_by_columns) for c in program.cones_of(Kind.SEMIDEFINITE)
        ]
        blocks = second_order + semidefinite
        conic = Rows.of([row for block in blocks for row in block])
        matrix = Matrix.stack(program.width, linear, bounds, conic)

        data = matrix.data * program.unit[matrix.columns]
        # A cone stays a cone only if all its rows are scaled alike.
        sizes = [1] * (len(program.zero) + nonnegative) + [len(block) for block in blocks]
        group = np.repeat(np.arange(len(sizes)), sizes)
        largest = np.zeros(len(sizes))
        np.maximum.at(largest, group[matrix.indices], np.abs(data))
        row_unit = np.where(largest > 0, largest, 1)[group]
        # A row whose variables are all fixed, as at an earlier solution, holds up to rounding.
        is_met = (largest == 0)[group] & (np.abs(matrix.constants) < 1e-7)
        constants = np.where(is_met, 0, matrix.constants) / row_unit
        cost = program.cost_vector() * program.unit
        cost_unit = typical_size(cost)
        return cls(
            cost / cost_unit,
            replace(matrix, data=-data / row_unit[matrix.indices], constants=constants),
            len(program.zero),
            nonnegative,
            [len(block) for block in second_order],
            [order(len(block)) for block in semidefinite],
            program.unit,
            cost_unit / row_unit,
        )


def typical_size(numbers: Array) -> float:
    """The median magnitude of those that are not 0."""
    return float(np.median(np.abs(numbers[numbers != 0]))) if numbers.any() else 1.0
