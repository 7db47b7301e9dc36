"""Why an instance has no feasible plan, and what would mend it. Each remedy has been solved."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np
from pyomo.core import Constraint, Var, maximize

from pyomo_ev.arrays import Array
from pyomo_ev.components.data import Model, weighted_sum
from pyomo_ev.errors import InputError, listing
from pyomo_ev.instance import Instance
from pyomo_ev.planning.formulation import load, values_of
from pyomo_ev.planning.verifier import TOLERANCE, Expectations, cars_per_region
from pyomo_ev.solvers.clarabel import Clarabel

Diagnosis = dict[str, Any]


def diagnose(data: Instance, robust: bool) -> Diagnosis | None:
    """The cause, the cells at fault and the remedies. None if the shared model is feasible."""
    band = _diagnose_band(data, robust) if data.band_penalty is None else None
    return band or (_diagnose_empty_stations(data, robust) if data.arrival_offset == 0 else None)


def _linear_model(data: Instance, robust: bool, **changes: Any) -> Model:
    """The instance's linear constraints, with the demand and supply that it plans for."""
    if not robust and data.SCENARIOS:
        expected = Expectations(data.replace(band_penalty=None), robust)
        changes |= dict.fromkeys(("SCENARIOS", "probability", "scenario_demand", "scenario_supply"))
        changes |= {"demand": expected.high[0], "supply": expected.planned_supply}
    return load("conic" if robust else "nominal").build(data.replace(theta=0, **changes))


def _nearest_plan(data: Instance, robust: bool) -> tuple[Array, Array]:
    """Of the plan nearest the band: the cars in excess and the cars missing, and its S."""
    model, shape = _linear_model(data, robust, band_penalty=1), data.demand.shape
    per_car = np.append(np.where(data.ratio_low > 0, data.ratio_low, 1), data.ratio_high)
    slack = [*model.idle.values(), *model.short.values()]
    model.total_cost.set_value(weighted_sum((1 / per_car).tolist(), slack))
    if not Clarabel().solve(model).has_point:
        return np.zeros((2, *shape)), np.zeros(shape)
    cars = (np.array([variable.value for variable in slack]) / per_car).reshape(2, *shape)
    cars[cars < TOLERANCE * cars_per_region(data)] = 0
    return cars, values_of(model.available).reshape(shape)


def _diagnose_band(data: Instance, robust: bool) -> Diagnosis | None:
    (excess, missing), available = _nearest_plan(data, robust)
    if not excess.any() and not missing.any():
        return None
    cells = [
        {
            "step": int(k + 1),
            "region": data.REGIONS[i],
            "problem": problem,
            "cars": float(cars[k, i]),
            "available": float(available[k, i]),
        }
        for problem, cars in (("too few", missing), ("too many", excess))
        for k, i in zip(*np.nonzero(cars), strict=True)
    ]
    cells.sort(key=lambda cell: (cell["step"], -cell["cars"]))
    sides = [(missing.sum(), "too few"), (excess.sum(), "too many")]
    amounts = " and ".join(f"{cars:,.1f} cars {problem}" for cars, problem in sides if cars)
    remedies = [
        _wider_band(data, robust, available, missing > 0, excess > 0),
        _longer_reach(data, robust),
    ]
    penalty = _rounded(2 * data.vacant_arcs.length.max(initial=0) or 1, math.ceil)
    remedies.append(
        f"let the band be left at a price for each request: --set band_penalty={penalty:g}"
    )
    return {
        "cause": f"no plan keeps demand ÷ supply within the band: the nearest has {amounts}",
        "cells": cells,
        "remedies": [remedy for remedy in remedies if remedy],
    }


def _wider_band(
    data: Instance, robust: bool, available: Array, few: Array, many: Array
) -> str | None:
    """The band that the nearest plan keeps, if some band does."""
    if (available[few] < TOLERANCE * cars_per_region(data)).any():
        return None
    expected, changes = Expectations(data, robust), []
    if few.any():
        high = max(data.ratio_high.max(), (expected.high[0][few] / available[few]).max())
        changes.append(f"--set ratio_high={_rounded(high * 1.001, math.ceil):g}")
    if many.any():
        low = min(data.ratio_low.min(), (expected.low[0][many] / available[many]).min())
        changes.append(f"--set ratio_low={_rounded(low * 0.999, math.floor):g}")
    return f"widen the band: {' '.join(changes)}"


def _longer_reach(data: Instance, robust: bool) -> str | None:
    """The least max_vacant_distance at which the band can be kept, if there is one."""
    lengths = np.unique(data.table("distance").values)
    barred = lengths[lengths >= data.max_vacant_distance].tolist()
    limits = sorted({_rounded(length * (1 + 1e-9), math.ceil) for length in barred})

    def suffices(limit: float) -> bool:
        try:
            return not _nearest_plan(data.replace(max_vacant_distance=limit), robust)[0].any()
        except InputError:  # the model would pass the size limit
            return False

    if not limits or not suffices(limits[-1]):
        return None
    least = limits[bisect_left(limits, True, hi=len(limits) - 1, key=suffices)]
    return f"let vacant cars drive further: --set max_vacant_distance={least:g}"


def _diagnose_empty_stations(data: Instance, robust: bool) -> Diagnosis | None:
    """With ε = 0, Z is finite only if every priced station gets some part of a car."""
    priced = np.argwhere(Expectations(data, robust).is_priced())
    cells = [(int(k + 1), data.REGIONS[j]) for k, j in priced]
    model = _linear_model(data, robust)
    # A sliver for each station, so small that giving it to one does not starve another.
    sliver = 1e-2 / max(1, len(cells))
    model.share = Var(cells, bounds=(None, 1))
    model.cap_share = Constraint(
        cells, rule=lambda m, k, j: sliver * m.share[k, j] <= m.arrivals[k, j]
    )
    model.total_cost.set_value(sum(model.share.values()))
    model.total_cost.set_sense(maximize)
    if not cells or not Clarabel().solve(model).has_point:
        return None
    empty = [cell for cell in cells if model.share[cell].value < 1e-3]
    if not empty:
        return None
    return {
        "cause": "with arrival_offset := 0 every station needs arrivals at every step, and no "
        f"low-battery car can reach {listing(dict.fromkeys(j for _, j in empty))}",
        "cells": [
            {"step": k, "region": j, "problem": "no arrivals", "cars": None, "available": None}
            for k, j in empty
        ],
        "remedies": ["give empty stations a finite cost: --set arrival_offset=1"],
    }


def _rounded(number: float, direction: Any) -> float:
    """To three digits, up or down."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 2) if number > 0 else 1
    return float(f"{direction(number / unit) * unit:.3g}")
