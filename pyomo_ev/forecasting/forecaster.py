"""Forecasts of counts: a weekly profile, and an ARIMA(2,0,1) for each region on what remains."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.forecasting.profile import slot, weekly_profile
from pyomo_ev.steps import DAY, WEEK, Steps

MEMORY = 192  # steps of the past that a forecast looks at
_LEAST_EVENTS = 20  # in a series that gets an ARIMA


@dataclass(frozen=True)
class Forecaster:
    profile: Array  # over (step of the week, region)
    arma: Array  # φ₁, φ₂ and θ₁ of each region; all 0 where the profile stands alone

    @property
    def step(self) -> int:
        return WEEK // len(self.profile)

    def usual(self, times: Array) -> Array:
        return self.profile[slot(times, self.step)]

    def forecast(self, origin: int, horizon: int, recent: Array) -> Array:
        """The `horizon` steps from `origin`, given the counts of the steps that end there."""
        recent = recent[-MEMORY:]
        steps = Steps(origin - len(recent) * self.step, self.step, len(recent))
        return self.rolling(recent, steps, horizon, first=len(recent))[0]

    def rolling(self, counts: Array, steps: Steps, horizon: int, first: int = 0) -> Array:
        """Forecasts over (origin, step ahead, region), from each origin `first`, …, len(counts).

        Each sees only the counts before its origin. NaN is a count that was not observed.
        """
        usual = self.usual(steps.start + self.step * np.arange(len(counts) + horizon))
        scale = _scale(usual)
        remainder = (counts - usual[: len(counts)]) / scale[: len(counts)]
        ar1, ar2, ma1 = self.arma
        # Row t holds the last remainder before origin t, and the prediction of the next.
        last, predicted = np.zeros((2, len(counts) + 1, counts.shape[1]))
        for t, seen in enumerate(remainder):
            last[t + 1] = np.where(np.isnan(seen), predicted[t], seen)
            predicted[t + 1] = (
                ar1 * last[t + 1] + ar2 * last[t] + ma1 * (last[t + 1] - predicted[t])
            )
        path = [last[first:], predicted[first:]]
        while len(path) <= horizon:
            path.append(ar1 * path[-1] + ar2 * path[-2])
        ahead = np.arange(first, len(counts) + 1)[:, None] + np.arange(horizon)
        return np.maximum(0, usual[ahead] + scale[ahead] * np.stack(path[1:], axis=1))


def fit_forecaster(
    counts: Array, steps: Steps, progress: Callable[[], object] = lambda: None
) -> Forecaster:
    """With under two days of counts the profile has absorbed the remainder, and stands alone."""
    profile = weekly_profile(counts, steps)
    usual = profile[slot(steps.times, steps.length)]
    arma = np.zeros((3, counts.shape[1]))
    for region, remainder in enumerate(((counts - usual) / _scale(usual)).T):
        seen = counts[~np.isnan(remainder), region]
        if len(seen) * steps.length >= 2 * DAY and seen.sum() >= _LEAST_EVENTS and np.ptp(seen):
            arma[:, region] = fit_arma(remainder)
        progress()
    return Forecaster(profile, arma)


def fit_arma(series: Array) -> Array:
    """φ₁, φ₂ and θ₁ by maximum likelihood; zeros where statsmodels fails."""
    from statsmodels.tsa.arima.model import ARIMA
    from threadpoolctl import threadpool_limits

    # The matrices are tiny: on a busy machine, threads that wait for each other cost tenfold.
    with threadpool_limits(1), warnings.catch_warnings():
        # It warns of its own starting values, and of stopping on a ridge, where any point will do.
        warnings.simplefilter("ignore")
        try:
            model = ARIMA(series, order=(2, 0, 1), trend="n", concentrate_scale=True)
            found = model.fit(start_params=[0.8, 0, -0.4], return_params=True)
        except (ValueError, IndexError, ArithmeticError):  # LinAlgError is a ValueError
            return np.zeros(3)
    return np.asarray(found) if np.isfinite(found).all() else np.zeros(3)


def _scale(usual: Array) -> Array:
    """A count's noise grows as its root."""
    return np.sqrt(usual + 1)
