"""Take out the variables that the linear rows leave no choice for.

A row such as x + y ≤ 0 with x, y ≥ 0 has no interior. Its multiplier then has no limit, and an
interior-point solver can stall on it, or gain by breaking it slightly.
"""

from dataclasses import replace

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.solvers.program import ConicProgram, Rows


def without_forced(program: ConicProgram) -> tuple[ConicProgram, Array, Array]:
    """Return an equivalent program of the same shape, in which such variables take no part; their
    values, with NaN for the others; and a mask of the linear rows that this has emptied."""
    forced, rows = np.full(program.width, np.nan), program.rows
    while not np.isnan(found := _forced_values(program, rows)).all():
        forced, known = np.fmin(forced, found), ~np.isnan(found)[rows.column]
        moved = np.bincount(
            rows.row, rows.value * np.nan_to_num(found)[rows.column], len(rows.constants)
        )
        rows = Rows(
            rows.row[~known], rows.column[~known], rows.value[~known], rows.constants + moved
        )
    is_forced, row = ~np.isnan(forced), np.arange(len(rows.constants))
    emptied = (row < program.linear) & np.isin(row, program.rows.row) & ~np.isin(row, rows.row)
    holds = emptied & (row >= program.zero) & (rows.constants >= 0)
    reduced = replace(
        program,
        lower=np.where(is_forced, 0, program.lower),
        upper=np.where(is_forced, program.unit, program.upper),
        cost=np.where(is_forced, 0, program.cost),
        offset=program.offset + float(program.cost @ np.nan_to_num(forced)),
        rows=rows._replace(constants=np.where(holds, 1, rows.constants)),
    )
    return reduced, forced, emptied[: program.linear]


def _forced_values(program: ConicProgram, rows: Rows) -> Array:
    """Return what an equation in one variable, or a row that can only just hold, forces."""
    row, column, value, constants = rows.part(0, program.linear)
    lower, upper, found = (
        program.lower[column],
        program.upper[column],
        np.full(program.width, np.nan),
    )
    for sign, applies in (1, True), (-1, row < program.zero):
        extreme = np.where(sign * value > 0, upper, lower)
        just = applies & (np.bincount(row, value * extreme, len(constants)) + constants == 0)[row]
        found[column[just]] = extreme[just]
    level = -constants[row] / value
    alone = (
        (row < program.zero) & (np.bincount(row)[row] == 1) & (lower <= level) & (level <= upper)
    )
    found[column[alone]] = level[alone]
    return found
