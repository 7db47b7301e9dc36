"""Counts by step and region, in which a step without records is not mistaken for a quiet one."""

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.ingest.clock import exposure
from pyomo_ev.ingest.records import Trips
from pyomo_ev.steps import DAY, Steps

_SURELY_SOME = 20  # where this many events are expected and none came, the records have a gap


def count_demand(trips: Trips, steps: Steps, regions: int) -> Array:
    """Requests for each step. NaN where the records do not cover it, or the clock skipped it."""
    counts = steps.tally(trips.start, trips.origin, regions)
    lasted = exposure(steps, trips.timezone)
    recorded = (lasted > 0) & _covered(trips.start, steps) & ~_gaps(counts.sum(axis=1), steps)
    return np.where(recorded[:, None], counts / np.where(lasted, lasted, 1)[:, None], np.nan)


def _covered(times: Array, steps: Steps) -> Array:
    """The steps from the first record to the last, but for those that they cut short."""
    if not len(times):
        return np.zeros(steps.count, bool)
    slack = steps.length // 5
    return np.asarray(
        (steps.times + slack >= times[0]) & (steps.times + steps.length - slack <= times[-1])
    )


def _gaps(totals: Array, steps: Steps) -> Array:
    """Runs of empty steps in which the other days, at those times, have many events."""
    time_of_day = steps.times % DAY // steps.length
    usual = (np.bincount(time_of_day, totals) / np.bincount(time_of_day).clip(min=1))[time_of_day]
    run = np.cumsum(totals > 0)
    return np.asarray((totals == 0) & (np.bincount(run, usual * (totals == 0))[run] > _SURELY_SOME))
