"""Seeded points within zones, for the cars and requests whose positions were not recorded."""

from dataclasses import replace

import numpy as np
import shapely

from pyomo_ev.arrays import Array
from pyomo_ev.ingest.records import Trips
from pyomo_ev.steps import DAY


class Scatter:
    """Draws points evenly over places. `place_of_shape` says which place each shape is part of."""

    def __init__(self, shapes: Array, place_of_shape: Array) -> None:
        triangles, shape = shapely.get_parts(
            shapely.constrained_delaunay_triangles(shapes), return_index=True
        )
        order = np.argsort(place_of_shape[shape], kind="stable")
        triangles, place = triangles[order], place_of_shape[shape][order]
        self._corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
        area = shapely.area(triangles)
        # The triangles of place n divide the interval from n to n + 1 by their areas.
        self._ends = np.cumsum(area / np.bincount(place, area)[place])

    def points(self, places: Array, random: np.random.Generator) -> Array:
        """Return one point in each of `places`."""
        share, *cuts = random.uniform(1e-9, 1 - 1e-9, (len(places), 3)).T
        weights = np.diff(np.sort(cuts, axis=0), axis=0, prepend=0, append=1)
        corners = self._corners[np.searchsorted(self._ends, places + share)]
        return np.asarray(np.einsum("cn,ncx->nx", weights, corners))


def with_points(trips: Trips, shapes: Array) -> Trips:
    """Give each end of a trip that has no recorded point one within its zone.

    Each day has its own seed, so its points do not depend on which other days are read.
    """
    scatter = Scatter(shapes, np.arange(len(shapes)))
    ends = np.column_stack([trips.origin, trips.destination])
    drawn, day = np.empty((len(ends), 4)), trips.start // DAY
    for number in np.unique(day):
        random = np.random.default_rng(abs(number))
        drawn[day == number] = scatter.points(ends[day == number].ravel(), random).reshape(-1, 4)
    if trips.points is not None:
        drawn = np.where(np.isnan(trips.points), drawn, trips.points)
    return replace(trips, points=drawn)
