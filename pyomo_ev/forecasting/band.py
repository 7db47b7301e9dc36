"""The band (8) on demand ÷ supply, as multiples of the city's ratio."""

from collections.abc import Mapping

import numpy as np

from pyomo_ev.instance.table import Array, Table

# A band of no width would chase noise, and a very wide one would never move a car.
_WIDEST, _NARROWEST = (0.5, 2.0), (0.95, 1.05)


def band_from_history(demand: Array, available: Array) -> tuple[float, float]:
    """The multiples between which the middle half of all requests found their region's ratio."""
    available = np.maximum(available, 1)
    city = demand.sum(axis=1, keepdims=True) / available.sum(axis=1, keepdims=True)
    counted = (demand > 0) & (city > 0)  # neither holds for NaN
    if not counted.any():
        return _WIDEST
    multiples = (demand / available / np.where(city > 0, city, 1))[counted]
    low, high = np.quantile(multiples, [0.25, 0.75], weights=demand[counted], method="inverted_cdf")
    low, high = np.clip([low, high], (_WIDEST[0], _NARROWEST[1]), (_NARROWEST[0], _WIDEST[1]))
    return round(float(low), 3), round(float(high), 3)


def carried_forward(
    vacant: Array, occupied: Array, supply: Array, transitions: Mapping[str, Table]
) -> tuple[Array, Array]:
    """V and O over (step, region), by (7), if no car were sent."""
    entries = {name: (*table.index, table.values) for name, table in transitions.items()}

    def carried(name: str, cars: Array, step: int) -> Array:
        at, origin, destination, share = entries[name]
        return np.bincount(destination, share * cars[origin] * (at == step), len(cars))

    cars = {"vacant": [vacant], "occupied": [occupied]}
    for step in range(len(supply) - 1):
        for after, path in cars.items():
            arriving = [carried(f"{now}_to_{after}", cars[now][step], step) for now in cars]
            path.append(np.sum(arriving, axis=0))
        cars["vacant"][-1] += supply[step]
    return np.array(cars["vacant"], float), np.array(cars["occupied"], float)


def central_ratio(demand: Array, vacant: Array, occupied: Array, anticipation: float) -> Array:
    """The ratio around which the band lies, over (step, region): the city's, Σ demand ÷ Σ V.

    A region that loses more cars to pickups than drop-offs bring is given `anticipation` times
    that loss in advance, and one that gains cars is given fewer.
    """

    def total(cars: Array) -> Array:
        return np.maximum(1, cars.sum(axis=1, keepdims=True))

    city = total(demand) / total(vacant)
    share, loss = demand / city, demand - occupied * total(demand) / total(occupied)
    wanted = np.clip(share + anticipation * loss, share / 2, share * 2)
    wanted *= total(share) / total(wanted)
    return np.asarray(city * np.divide(share, wanted, out=np.ones_like(share), where=wanted > 0))
