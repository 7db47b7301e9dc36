"""Maps of a city's regions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pyomo_ev.arrays import Array
from pyomo_ev.errors import count
from pyomo_ev.instance import Instance
from pyomo_ev.planning.plan import Record
from pyomo_ev.reporting.page import COLOURS

_MOST_LABELS, _LABELLED_SHORTAGES = 20, 5
_GROUND = "#F6F6F6"
_PLATE = {"facecolor": _GROUND, "alpha": 0.8, "linewidth": 0, "pad": 0.5}
_LABEL: dict[str, Any] = {"textcoords": "offset points", "size": 8, "bbox": _PLATE, "zorder": 4}


def has_coordinates(data: Instance) -> bool:
    return bool(np.isfinite([data.longitude, data.latitude]).all())


def dispatch_map(data: Instance, dispatch: Sequence[Record]) -> Figure:
    """Draw the vacant and the low-battery moves side by side."""
    figure, (x, y) = _two_maps(data), _positions(data)
    place = {label: n for n, label in enumerate(data.REGIONS)}
    panels = [
        ("vacant", "vacant car", data.demand[0], "demand"),
        ("low_battery", "low-battery car", data.ports, "ports"),
    ]
    for axes, colour, (kind, noun, size, sized_by) in zip(
        figure.axes, COLOURS, panels, strict=False
    ):
        moves = [m for m in dispatch if m["kind"] == kind and m["origin"] != m["destination"]]
        most = max((move["vehicles"] for move in moves), default=1)
        axes.scatter(x, y, 2 + _dot_areas(size, size.max()), "#BBBBBB", linewidths=0)
        for move in moves:
            i, j, share = place[move["origin"]], place[move["destination"]], move["vehicles"] / most
            arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 1}
            size_of_arrow = {"lw": 0.4 + 2.6 * share, "mutation_scale": 5 + 8 * share}
            axes.annotate("", (x[j], y[j]), (x[i], y[i]), arrowprops=arrow | size_of_arrow)
        sent = count(sum(move["vehicles"] for move in moves), noun)
        widest = f"; widest arrow {count(most, 'car')}" if moves else ""
        axes.set_title(f"{sent} to another region\ndots by {sized_by}{widest}", size=10)
    return figure


def shortage_map(data: Instance, before: Array, after: Array) -> Figure:
    """Draw the cars that each region lacks, without the dispatch and with it."""
    figure, (x, y) = _two_maps(data), _positions(data)
    for axes, short, when in zip(figure.axes, (before, after), ("Without", "With"), strict=True):
        axes.scatter(x, y, 6, "#BBBBBB", linewidths=0)
        areas = 2 * _dot_areas(short, max(before.max(), after.max()))
        axes.scatter(x, y, areas, COLOURS[1], alpha=0.7, linewidths=0)
        worst = np.argsort(-short)[:_LABELLED_SHORTAGES]
        for n in worst[short[worst] > 0] if len(x) > _MOST_LABELS else ():
            axes.annotate(data.REGIONS[n], (x[n], y[n]), (-9, -3), ha="right", **_LABEL)
        cars, regions = int(short.sum()), int((short > 0).sum())
        lacking = f"{count(cars, 'car')} short in {count(regions, 'region')}"
        axes.set_title(f"{when} the dispatch\n{lacking if short.any() else 'none short'}", size=10)
    return figure


def _two_maps(data: Instance) -> Figure:
    """Return two empty maps side by side. Without coordinates, the regions stand in a ring."""
    x, y = _positions(data)
    margin = 0.1 * (max(np.ptp(x), np.ptp(y)) or 1)
    across, up = ((along.min() - margin, along.max() + margin) for along in (x, y))
    figure = Figure((9, float(min(0.6 + 4.4 * np.ptp(up) / np.ptp(across), 7))))
    for axes in figure.subplots(1, 2):
        axes.set(xlim=across, ylim=up, aspect="equal", xticks=[], yticks=[], facecolor=_GROUND)
        axes.spines[:].set_visible(False)
        for n, label in enumerate(data.REGIONS) if len(x) <= _MOST_LABELS else ():
            axes.annotate(label, (x[n], y[n]), (0, 10), ha="center", **_LABEL)
    return figure


def _dot_areas(amounts: Array, largest: float) -> Array:
    return min(300, 6000 / len(amounts)) * amounts / (largest or 1)


def _positions(data: Instance) -> tuple[Array, Array]:
    if not has_coordinates(data):
        angle = np.linspace(0, 2 * np.pi, len(data.REGIONS), endpoint=False)
        return -np.cos(angle), np.sin(angle)
    in_degrees = np.abs(data.latitude).max() <= 90
    shrink = np.cos(np.radians(data.latitude.mean())) if in_degrees else 1
    return data.longitude * shrink, data.latitude
