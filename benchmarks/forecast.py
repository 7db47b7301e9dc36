"""The demand forecast against "the same time last week", over the week after a city's fit.

    python benchmarks/forecast.py CITY TRIPS...

Errors are those of each region's hourly sums. A ratio below 1 is a better forecast.
"""

import sys

import numpy as np

from pyomo_ev import City
from pyomo_ev.city.counts import count_demand
from pyomo_ev.city.present import read_city_trips
from pyomo_ev.ingest.options import ReadOptions
from pyomo_ev.steps import HOUR, WEEK, Steps


def main(folder: str, *files: str) -> None:
    city = City.load(folder)
    week, hour, regions = WEEK // city.step, HOUR // city.step, len(city.regions)
    steps = Steps(city.steps.end - WEEK, city.step, 2 * week)
    trips, _ = read_city_trips(city, files, ReadOptions(), steps.start, steps.end)
    counts = count_demand(trips, steps, regions)
    forecasts = city.demand.forecaster.rolling(counts, steps, hour, first=week)[:-1]

    def error(guess: np.ndarray) -> float:
        misses = guess.reshape(week, regions) - counts[week:]
        return float(np.nanmean(np.abs(misses.reshape(-1, hour, regions).sum(axis=1))))

    last_week = error(counts[:week])
    print(f"{city!r}\nthe same time last week: {last_week:.2f} requests an hour and region")
    for name, guess in {
        "the weekly profile alone": city.demand.forecaster.usual(steps.times[week:]),
        "the whole hour, forecast at its start": forecasts[::hour],
        "each step, forecast at its start": forecasts[:, 0],
    }.items():
        print(f"{name}: {error(guess):.2f}, a ratio of {error(guess) / last_week:.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
