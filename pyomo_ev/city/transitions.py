"""The five transition matrices by hour of the day, from a log of the fleet.

Their rows are stacked: row `m × places + i` is the row of matrix `m` for region `i`, and a cell
is `row × places + destination`.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.ingest.records import FleetLog, State
from pyomo_ev.instance.schema import TRANSITION_GROUPS
from pyomo_ev.instance.table import Table
from pyomo_ev.steps import DAY, HOUR

MATRICES = tuple(chain(*TRANSITION_GROUPS))
PRIOR_MOVES = 20  # how many moves the smoothing is worth, in each row
MOST_ENTRIES = 24  # in a row of one matrix
FINEST_SHARE = 0.001  # a row has no more entries than shares of this size

_STAYS_VACANT, _PICKS_UP, _RUNS_LOW, _DROPS_OFF, _STAYS_OCCUPIED = range(len(MATRICES))
_GROUP = np.array([n for n, group in enumerate(TRANSITION_GROUPS) for _ in group])


@dataclass(frozen=True)
class Transitions:
    """The entries of hour `h` are those from `first[h]` to `first[h + 1]`."""

    places: int
    first: Array
    cells: Array
    shares: Array

    def tables(self, times: Array) -> dict[str, Table]:
        """The matrices, by their .dat names, for the steps that start at these times."""
        places = int(self.places)
        hours = (np.asarray(times, np.int64) % DAY // HOUR).tolist()
        parts = [slice(self.first[hour], self.first[hour + 1]) for hour in hours]
        step = np.repeat(np.arange(len(hours)), np.diff(self.first)[hours])
        matrix, cell = np.divmod(np.concatenate([self.cells[part] for part in parts]), places**2)
        cell += step * places**2
        shares = np.concatenate([self.shares[part] for part in parts])
        shape = len(hours), places, places
        return {
            name: Table(shape, cell[matrix == m], shares[matrix == m])
            for m, name in enumerate(MATRICES)
        }


def estimate_transitions(log: FleetLog, places: int) -> Transitions:
    """Each hour's frequencies, drawn towards those of the whole day where moves are few.

    A region in which no car is ever seen keeps its cars, whose states change as the city's do.
    """
    hourly = count_moves(log, places)
    rows = np.arange(len(MATRICES) * places)
    diagonal = rows * places + rows % places
    cells = np.unique(np.concatenate([diagonal, *(seen for seen, _ in hourly)]))
    row = cells // places
    matrix = row // places
    origin = _GROUP[matrix] * places + row % places  # cells that must sum to one

    def on_cells(seen: Array, moves: Array) -> Array:
        return np.bincount(np.searchsorted(cells, seen), moves, len(cells))

    def by_matrix(moves: Array) -> Array:
        return np.bincount(matrix, moves)

    all_day = sum((on_cells(*counted) for counted in hourly), np.zeros(len(cells)))
    unseen = np.isin(np.arange(len(MATRICES)), [_STAYS_VACANT, _DROPS_OFF])
    city = _shares(by_matrix(all_day) + 1e-9 * unseen, _GROUP)
    day = _smoothed(all_day, np.isin(cells, diagonal) * city[matrix], origin)

    kept_cells, kept_shares = [], []
    for hour, counted in enumerate(hourly):
        moves = on_cells(*counted)
        # At night, even a region with no data of its own has fewer pickups than by day.
        tilt = _smoothed(by_matrix(moves), city, _GROUP) / np.maximum(city, 1e-12)
        shares = _thinned(_smoothed(moves, day * tilt[matrix], origin), row, hour)
        kept_cells.append(cells[shares > 0])
        kept_shares.append(shares[shares > 0])
    first = np.cumsum([0, *map(len, kept_cells)])
    return Transitions(places, first, np.concatenate(kept_cells), np.concatenate(kept_shares))


def count_moves(log: FleetLog, places: int) -> list[tuple[Array, Array]]:
    """For each hour of the day, the cells in which cars moved, and how many did."""
    hours = log.steps.times[:-1] % DAY // HOUR
    counted = []
    for hour in range(DAY // HOUR):
        now = np.flatnonzero(hours == hour)
        before, after = log.state[now], log.state[now + 1]
        occupied = before == State.OCCUPIED
        seen = (occupied | (before == State.VACANT)) & (after != State.UNKNOWN)
        origin = np.where(occupied, log.place[now], log.sent_to[now])[seen]
        destination, occupied, after = log.place[now + 1][seen], occupied[seen], after[seen]
        hired, low = after == State.OCCUPIED, after >= State.LOW_BATTERY
        matrix = np.select(
            [occupied & hired, occupied, hired, low],
            [_STAYS_OCCUPIED, _DROPS_OFF, _PICKS_UP, _RUNS_LOW],
            _STAYS_VACANT,
        )
        moves = (matrix * places + origin) * places + destination
        # In the model only a vacant car runs low. One that does so on a trip counts twice: it
        # drops off, and then runs low where it is. So the flow to the stations stays whole.
        there = destination[occupied & low].astype(np.int64)
        moves = np.append(moves, (_RUNS_LOW * places + there) * places + there)
        counted.append(np.unique(moves, return_counts=True))
    return counted


def _shares(weights: Array, group: Array) -> Array:
    return weights / np.bincount(group, weights)[group]


def _smoothed(moves: Array, prior: Array, group: Array) -> Array:
    return _shares(moves + PRIOR_MOVES * _shares(prior, group), group)


def _thinned(shares: Array, row: Array, seed: int) -> Array:
    """Rows of the same sums with few entries.

    Large shares stay, and each small one is rounded, to 0 or to the row's threshold, without bias.
    Keeping only the largest would starve every small destination of cars.
    """
    room = np.ceil(np.bincount(row, shares) / FINEST_SHARE).clip(1, MOST_ENTRIES)
    large = (np.bincount(row, shares > 0) <= room)[row]
    while True:
        left = np.maximum(room - np.bincount(row, large), 1)
        threshold = (np.bincount(row, shares * ~large) / left)[row]
        if not (more := ~large & (shares > threshold)).any():
            break
        large |= more
    # Systematic sampling: a row's chances sum to a whole number, and so many entries are chosen.
    small = np.flatnonzero(~large & (shares > 0))
    chance = shares[small] / threshold[small]
    upto = (
        np.cumsum(chance) + np.random.default_rng(seed).uniform(0.01, 0.99, len(room))[row[small]]
    )
    thinned = shares * large
    thinned[small] = threshold[small] * (np.floor(upto) - np.floor(upto - chance))
    return thinned
