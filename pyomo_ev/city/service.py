"""What a city knows for the service program, and that program's parameters for a moment."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.city.journeys import Journeys
from pyomo_ev.forecasting.ambiguity import Ambiguity
from pyomo_ev.instance.table import Table
from pyomo_ev.steps import Steps

PORTS_IN_REACH = 0.25  # of the city's, so that no region depends on one small station


@dataclass(frozen=True)
class ServiceFit:
    """The program looks one hour ahead, whatever the city's own horizon is."""

    horizon: int
    demand: Ambiguity
    supply: Ambiguity
    journeys: Journeys


def trip_values(
    journeys: Journeys, steps: Steps, earlier: Array, demand: Array, supply: Array, occupied: Array
) -> dict[str, Any]:
    """Return e, d and g for the `steps`. `earlier` has the requests of the steps before them."""
    past, (horizon, regions) = len(earlier), demand.shape
    since = Steps(steps.start - past * steps.length, steps.length, past + horizon)
    by_lag = journeys.endings(np.vstack([earlier, demand]), since)
    by_end = np.zeros((since.count, since.count + by_lag.shape[1], regions))
    for start, ending in enumerate(by_lag):
        by_end[start, start : start + len(ending)] = ending

    # Rounding down keeps each step's drop-offs within its requests.
    dropoffs = np.floor(1000 * by_end[past:, past : since.count]) / 1000
    under_way = by_end[:past, past:].sum(axis=0)
    if not under_way.any():
        under_way[0] = occupied
    incoming = (under_way[:horizon] * occupied.sum() / (under_way.sum() or 1)).round(3)
    free = incoming + dropoffs.sum(axis=0) + 1e-9  # with no trips at all, evenly
    running_low = supply.sum(axis=1, keepdims=True) * free / free.sum(axis=1, keepdims=True)
    return {
        "incoming": incoming,
        "dropoffs": Table.from_entries(dropoffs.shape, dropoffs.nonzero(), dropoffs[dropoffs > 0]),
        "running_low": running_low.round(3),
    }
