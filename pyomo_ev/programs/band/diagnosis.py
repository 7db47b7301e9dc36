"""Why an instance has no feasible plan, and what would mend it. Each remedy has been solved."""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core import AbstractModel, Constraint, Objective, Var, maximize

from pyomo_ev import components as ev
from pyomo_ev.arrays import Array
from pyomo_ev.components.data import Model, instance_data, values_of, weighted_sum
from pyomo_ev.components.outlook import Outlook, plan_for, priced_cells
from pyomo_ev.errors import InputError, listing
from pyomo_ev.instance import Instance
from pyomo_ev.programs.verifier import TOLERANCE, cars_per_region
from pyomo_ev.solvers.clarabel import Clarabel

Diagnosis = dict[str, Any]
Planned = Callable[[Instance], Outlook]


def diagnose(data: Instance, outlook: Planned) -> Diagnosis | None:
    """Return the cause, the cells at fault and the remedies, or None if the program is feasible."""
    band = _diagnose_band(data, outlook) if data.band_penalty is None else None
    return band or (_diagnose_empty_stations(data, outlook) if data.arrival_offset == 0 else None)


def _linear_model(data: Instance, outlook: Planned, **changes: Any) -> Model:
    """Build the program's linear constraints, which are the same in all its formulations."""
    model, planned = AbstractModel(), outlook(data.replace(band_penalty=None))
    ev.declare_data(model)
    plan_for(model, lambda _: planned)
    ev.conserve_fleet(model)
    ev.keep_ratio_in_band(model)
    model.total_cost = Objective(expr=0)
    return model.create_instance(data={None: instance_data(data.replace(**changes))})


def _nearest_plan(data: Instance, outlook: Planned) -> tuple[Array, Array]:
    """Return the excess and the missing cars of the plan that is nearest the band, and its S."""
    model, shape = _linear_model(data, outlook, band_penalty=1), data.demand.shape
    per_car = np.append(np.where(data.ratio_low > 0, data.ratio_low, 1), data.ratio_high)
    slack = [*model.idle.values(), *model.short.values()]
    model.total_cost.set_value(weighted_sum((1 / per_car).tolist(), slack))
    if not Clarabel().solve(model).has_point:
        return np.zeros((2, *shape)), np.zeros(shape)
    cars = (np.array([variable.value for variable in slack]) / per_car).reshape(2, *shape)
    cars[cars < TOLERANCE * cars_per_region(data)] = 0
    return cars, values_of(model.available).reshape(shape)


def _diagnose_band(data: Instance, outlook: Planned) -> Diagnosis | None:
    (excess, missing), available = _nearest_plan(data, outlook)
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
        _wider_band(data, outlook, available, missing > 0, excess > 0),
        _longer_reach(data, outlook),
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
    data: Instance, outlook: Planned, available: Array, few: Array, many: Array
) -> str | None:
    """Offer the band that the nearest plan keeps, if there is one."""
    if (available[few] < TOLERANCE * cars_per_region(data)).any():
        return None
    expected, changes = outlook(data), []
    if few.any():
        high = max(data.ratio_high.max(), (expected.demand_high[0][few] / available[few]).max())
        changes.append(f"--set ratio_high={_rounded(high * 1.001, math.ceil):g}")
    if many.any():
        low = min(data.ratio_low.min(), (expected.demand_low[0][many] / available[many]).min())
        changes.append(f"--set ratio_low={_rounded(low * 0.999, math.floor):g}")
    return f"widen the band: {' '.join(changes)}"


def _longer_reach(data: Instance, outlook: Planned) -> str | None:
    """Offer the least max_vacant_distance at which the band can be kept, if there is one."""
    lengths = np.unique(data.table("distance").values)
    barred = lengths[lengths >= data.max_vacant_distance].tolist()
    limits = sorted({_rounded(length * (1 + 1e-9), math.ceil) for length in barred})

    def suffices(limit: float) -> bool:
        try:
            return not _nearest_plan(data.replace(max_vacant_distance=limit), outlook)[0].any()
        except InputError:  # the model would pass the size limit
            return False

    if not limits or not suffices(limits[-1]):
        return None
    least = limits[bisect_left(limits, True, hi=len(limits) - 1, key=suffices)]
    return f"let vacant cars drive further: --set max_vacant_distance={least:g}"


def _diagnose_empty_stations(data: Instance, outlook: Planned) -> Diagnosis | None:
    """With ε = 0, Z is finite only if every priced station gets some part of a car."""
    priced = np.argwhere(priced_cells(data, outlook(data)))
    cells = [(int(k + 1), data.REGIONS[j]) for k, j in priced]
    model = _linear_model(data, outlook)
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
    """Round up or down to three digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 2) if number > 0 else 1
    return float(f"{direction(number / unit) * unit:.3g}")
