"""The typical size of each variable, so that solvers are as accurate on a fleet of any size."""

from collections.abc import Callable

from pyomo.core import Suffix

from pyomo_ev.components.data import Model
from pyomo_ev.components.renewal import Action


def measure_in(model: Model, unit: Callable[[Model], float], *variables: str) -> None:
    """Record the variables' unit in Pyomo's `scaling_factor` suffix."""

    def record(m: Model) -> None:
        for name in variables:
            m.scaling_factor.set_value(m.component(name), 1 / unit(m), expand=False)

    if model.component("scaling_factor") is None:
        model.scaling_factor = Suffix()
    model.add_component(f"measure_{variables[0]}", Action(record))


def cars(m: Model) -> float:
    """A typical flow: a tenth of a region's cars."""
    return (
        float((m.instance.vacant + m.instance.occupied + m.instance.low_battery).mean() / 10) or 1.0
    )


def usual_arrivals(m: Model) -> float:
    """A + ε, were the low-battery cars shared evenly."""
    return (
        float(m.instance.arrival_offset + m.instance.low_battery.sum() / max(1, len(m.STATIONS)))
        or 1.0
    )


def usual_scarcity(m: Model) -> float:
    """Z at the usual arrivals."""
    return float(usual_arrivals(m) ** -float(m.instance.exponent))
