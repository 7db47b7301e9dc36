"""How far counts have lately run above or below their weekly profile."""

import numpy as np

from pyomo_ev.arrays import Array

_SHORT_HALF_LIFE = 2  # steps; the whole city has counts enough to show a change so soon
_PRIOR_COUNT = 50  # a change seen in fewer events than this is mostly chance
_PRIOR_SHARE = 0.25  # of the events in a full memory, so that a level fades once counts stop


def levels(counts: Array, usual: Array, mean: Array, half_life: float) -> Array:
    """Return each region's level, as a multiple of `usual`, before each step and after the last.

    It is the region's lasting level, times the city's swing of the last few steps. A step's weight
    halves every `half_life` steps. `mean` is each region's usual count over the whole week.
    """
    regions = np.where(np.isnan(counts)[:, None], 0, np.stack([counts, usual], axis=1))
    city = regions.sum(axis=2, keepdims=True)
    lasting = _Memory(city, mean.sum(), half_life)
    overall = lasting.ratio(prior=1)
    own = _Memory(regions, mean, half_life).ratio(prior=overall)
    average = lasting.ratio(prior=overall)  # of the regions' own, so that no change counts twice
    return own * _Memory(city, mean.sum(), _SHORT_HALF_LIFE).ratio(prior=average) / average


class _Memory:
    """The sums of the counts before each step, and of the usual ones, in which old steps fade."""

    def __init__(self, pairs: Array, mean: Array, half_life: float) -> None:
        decay = 0.5 ** (1 / half_life)
        sums = np.concatenate([np.zeros((1, *pairs.shape[1:])), pairs])
        for lag in 2 ** np.arange(len(pairs).bit_length()):  # each pass doubles the steps summed
            sums[lag:] += decay**lag * sums[:-lag]
        self._seen, self._usual = sums.swapaxes(0, 1)
        self._weight = _PRIOR_COUNT + _PRIOR_SHARE * mean / (1 - decay)

    def ratio(self, prior: Array | float) -> Array:
        """Return the ratio of the two sums, drawn towards `prior` where the counts are few."""
        return np.asarray((self._seen + self._weight * prior) / (self._usual + self._weight))
