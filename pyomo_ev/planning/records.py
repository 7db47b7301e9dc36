"""A verified decision, in the user's labels: the tables and summaries of a Plan."""

import math
from typing import Any

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.instance import Instance
from pyomo_ev.planning.decision import Decision
from pyomo_ev.planning.dispatch import Dispatch
from pyomo_ev.planning.plan import Record
from pyomo_ev.planning.verifier import Audit


def flow_records(data: Instance, source: Decision | Dispatch) -> list[Record]:
    """A row for each flow. A dispatch is all in one step, so its rows name none."""
    rows = [
        (k + 1, kind, i, j, cars)
        for kind in ("vacant", "low_battery")
        for k, i, j, cars in sorted(zip(*(c.tolist() for c in getattr(source, kind)), strict=True))
    ]
    return [
        ({"step": step} if isinstance(source, Decision) else {})
        | {
            "kind": kind,
            "origin": data.REGIONS[i],
            "destination": data.REGIONS[j],
            "vehicles": cars,
        }
        for step, kind, i, j, cars in sorted(rows, key=lambda row: row[0])
    ]


def region_records(data: Instance, audit: Audit, band_price: Array) -> list[Record]:
    station = np.where(data.ports > 0, 1, np.nan)
    columns = {
        "vacant": audit.vacant,
        "available": audit.available,
        "occupied": audit.occupied,
        "low_battery": audit.low_battery,
        "arrivals": audit.arrivals * station,
        "scarcity": audit.scarcity * station,
        "demand": audit.demand,
        "ratio": audit.demand / np.where(audit.available > 1e-6, audit.available, np.nan),
        "ratio_low": data.ratio_low,
        "ratio_high": data.ratio_high,
        "band_price": band_price,
    }
    return _by_cell(data, columns)


def certificate(data: Instance, audit: Audit) -> Record:
    """The worst distribution of supply: all its mass at one point."""
    priced = (data.ports > 0) & np.isfinite(audit.scarcity)
    return {
        "distribution": "point mass",
        "radius": data.radius("supply"),
        "cost": float(data.theta * audit.worst_supply[priced] @ audit.scarcity[priced]),
        "supply": _by_cell(data, {"forecast": data.supply, "worst": audit.worst_supply}),
    }


def rounding_record(dispatch: Dispatch) -> Record:
    return {
        "cost": sum(dispatch.extra_cost.values()),
        "terms": dispatch.extra_cost,
        "largest_shift": dispatch.largest_shift,
        "cars_outside_band": dispatch.cars_outside_band,
    }


def _by_cell(data: Instance, columns: dict[str, Array]) -> list[Record]:
    lists: dict[str, list[Any]] = {
        "step": np.repeat(np.arange(1, data.horizon + 1), len(data.REGIONS)).tolist(),
        "region": list(data.REGIONS) * data.horizon,
    }
    for name, values in columns.items():
        lists[name] = [v if math.isfinite(v) else None for v in values.ravel().tolist()]
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
