"""A minimum-cost flow of vacant cars toward each region's share of demand."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pyomo_ev.arrays import Array
from pyomo_ev.city.layout import apportion
from pyomo_ev.instance.instance import Arcs
from pyomo_ev.simulation.fleet import NO_MOVES, Moves


def proportional_moves(
    vacant: Array, demand: Array, arcs: Arcs, band: tuple[float, float] = (1, 1)
) -> Moves:
    """A region is content while its ratio of demand to cars is within `band` times the city's.

    A car too many or too few costs more than any path, so a far surplus reaches a shortage by
    moving the cars between them along. The program is a network, so its vertices are whole.
    """
    regions, moves = len(vacant), len(arcs.length)
    if not (moves and demand.any()):
        return NO_MOVES
    share = apportion(int(vacant.sum()), demand)
    fewest, most = np.floor(share / band[1]), np.ceil(share / band[0])
    leaving, entering = (
        sparse.csr_array((np.ones(moves), (end, np.arange(moves))), (regions, moves))
        for end in (arcs.origin, arcs.destination)
    )
    own, none = sparse.eye_array(regions), sparse.csr_array((regions, 3 * regions))
    misplaced = 1 + regions * arcs.length.max()
    # Columns: the moves, then each region's content cars, its surplus and its shortage.
    solution = linprog(
        np.concatenate([arcs.length, np.zeros(regions), np.full(2 * regions, misplaced)]),
        A_ub=sparse.hstack([leaving, none]),
        b_ub=vacant,
        A_eq=sparse.hstack([leaving - entering, own, own, -own]),
        b_eq=vacant,
        bounds=np.vstack(
            [[(0, np.inf)] * moves, np.column_stack([fewest, most]), [(0, np.inf)] * 2 * regions]
        ),
        method="highs-ds",
    )
    cars = np.rint(solution.x[:moves]).astype(int)
    return Moves(np.repeat(arcs.origin, cars), np.repeat(arcs.destination, cars))
