"""The typical size of each variable, so that solvers are as accurate on a fleet of any size."""

from collections.abc import Callable
from functools import partial

import numpy as np
from pyomo.core import Suffix

from pyomo_ev.components.expressions import Model
from pyomo_ev.components.mutation import Refresh
from pyomo_ev.instance import Instance


def measure_in(model: Model, unit: Callable[[Model], float], *variables: str) -> None:
    """Record the variables' unit in Pyomo's `scaling_factor` suffix."""
    if model.component("scaling_factor") is None:
        model.scaling_factor = Suffix()
    model.add_component(f"measure_{variables[0]}", Refresh(partial(_record, unit, variables)))


def _record(unit: Callable[[Model], float], variables: tuple[str, ...], m: Model) -> None:
    factor = 1 / unit(m)
    for name in variables:
        m.scaling_factor.set_value(m.component(name), factor, expand=False)


def cars(m: Model) -> float:
    """Return a typical flow: a tenth of a region's cars."""
    return float(m.instance.cars.mean() / 10) or 1.0


def usual_arrivals(data: Instance) -> float:
    """Return A + ε, were the low-battery cars shared evenly."""
    stations = max(1, np.count_nonzero(data.ports))
    return float(data.arrival_offset + data.low_battery.sum() / stations) or 1.0


def usual_scarcity(m: Model) -> float:
    """Return Z at the usual arrivals."""
    return float(usual_arrivals(m.instance) ** -float(m.instance.exponent))
