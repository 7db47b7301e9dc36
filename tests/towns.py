"""Small cities for the tests of forecasting and simulation."""

import numpy as np

from pyomo_ev.city.layout import Layout
from pyomo_ev.ingest.records import Trips
from pyomo_ev.steps import DAY, Steps

MONDAY = 1_704_067_200  # 2024-01-01


def layout(ports=(2, 0, 0, 3, 0, 1)):
    """Regions 1.5 km apart, on a grid that is three wide."""
    regions = np.arange(len(ports))
    centres = 1.5 * np.column_stack(np.divmod(regions, 3))
    labels = tuple(f"R{n}" for n in regions)
    return Layout(labels, *centres.T / 100, centres, np.full(len(ports), 2.0), np.array(ports))


def trips(regions, days, daily, seed):
    random = np.random.default_rng(seed)
    size = days * daily
    start = np.sort(random.integers(MONDAY, MONDAY + days * DAY, size))
    origin = random.choice(regions, size, p=random.dirichlet(np.ones(regions)))
    destination = random.integers(regions, size=size)
    return Trips(start, origin, destination, np.full(size, np.nan), np.full(size, -1))


def seasonal_counts(days, seed, length=3600, regions=3):
    """Poisson counts with a daily wave, quiet weekends and a level that drifts."""
    random, steps = np.random.default_rng(seed), Steps(MONDAY, length, days * DAY // length)
    day = (steps.times - MONDAY) / DAY
    usual = (1.1 - np.cos(2 * np.pi * day)) * np.where(day % 7 < 5, 1, 0.4)
    drift = np.zeros((steps.count, regions))
    for step in range(1, steps.count):
        drift[step] = 0.9 * drift[step - 1] + random.normal(0, 0.07, regions)
    rate = usual[:, None] * np.geomspace(100, 20, regions) * np.exp(drift)
    return random.poisson(rate).astype(float), steps
