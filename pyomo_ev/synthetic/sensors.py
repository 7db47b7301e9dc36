"""What meters and GPS units record of a route."""

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.synthetic.driving import HIRED, Leg, Route
from pyomo_ev.synthetic.town import START, degrees

Columns = dict[str, Array]

INTERVAL = 120  # seconds between fixes
NOISE, JUMP = 0.02, 0.6  # km in each direction: the usual error, and that of a bad fix
BAD_SHARE, REPEATED_SHARE = 0.01, 0.002  # of the fixes
SILENCES_A_FIX, LONGEST_SILENCE = 0.002, 15  # in fixes


def trips(route: Route, end: int) -> Columns:
    legs = route.legs(HIRED, end)
    columns = {}
    for name, waypoint in ("pickup", legs), ("dropoff", legs + 1):
        longitude, latitude = degrees(route.point[waypoint]).round(6).T
        columns[f"{name}_time"] = _moments(route.time[waypoint])
        columns |= {f"{name}_longitude": longitude, f"{name}_latitude": latitude}
    return columns


def charges(route: Route, end: int) -> Columns:
    legs = route.legs([Leg.CHARGE], end)
    longitude, latitude = degrees(route.point[legs]).round(6).T
    times = {"start": _moments(route.time[legs]), "end": _moments(route.time[legs + 1])}
    return times | {"longitude": longitude, "latitude": latitude}


def fixes(route: Route, end: int, random: np.random.Generator) -> Columns:
    """With noise, bad fixes, silences and repeats."""
    times = np.arange(START + random.integers(INTERVAL), end, INTERVAL)
    points, leg = route.at(times)
    spread = np.where(random.random((len(times), 1)) < BAD_SHARE, JUMP, NOISE)
    longitude, latitude = degrees(points + spread * random.normal(size=points.shape)).round(5).T
    copies = 1 + (random.random(len(times)) < REPEATED_SHARE)
    for first in np.flatnonzero(random.random(len(times)) < SILENCES_A_FIX):
        copies[first : first + random.integers(LONGEST_SILENCE) + 1] = 0
    columns = {
        "time": _moments(times),
        "longitude": longitude,
        "latitude": latitude,
        "occupied": np.isin(leg, HIRED),
    }
    return {name: column.repeat(copies) for name, column in columns.items()}


def _moments(times: Array) -> Array:
    return times.astype(np.int64).astype("datetime64[s]")
