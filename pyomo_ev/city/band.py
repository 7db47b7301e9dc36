"""The band (8) on demand ÷ supply, as multiples of the city's ratio."""

from collections.abc import Mapping

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.instance.table import Table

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


def city_ratio(
    demand: Array, supply: Array, vacant: Array, occupied: Array, transitions: Mapping[str, Table]
) -> Array:
    """Σ demand ÷ Σ V at each step, with V carried forward by (7) as if no car were sent."""
    entries = {name: (*table.index, table.values) for name, table in transitions.items()}

    def carried(name: str, cars: Array, step: int) -> Array:
        at, origin, destination, share = entries[name]
        return np.bincount(destination, share * cars[origin] * (at == step), len(cars))

    totals = [vacant.sum()]
    for k in range(len(demand) - 1):
        freed = carried("occupied_to_vacant", occupied, k) + supply[k]
        vacant, occupied = (
            carried("vacant_to_vacant", vacant, k) + freed,
            carried("vacant_to_occupied", vacant, k) + carried("occupied_to_occupied", occupied, k),
        )
        totals.append(vacant.sum())
    return np.asarray(np.maximum(demand.sum(axis=1), 1) / np.maximum(totals, 1))
