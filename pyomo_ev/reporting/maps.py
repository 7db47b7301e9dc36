"""Maps of a city's regions."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from pyomo_ev.arrays import Array
from pyomo_ev.instance import Instance
from pyomo_ev.planning.plan import Record
from pyomo_ev.reporting.page import COLOURS

_MOST_LABELS = 20
_GROUND = "#F6F6F6"


def has_coordinates(data: Instance) -> bool:
    return bool(np.isfinite([data.longitude, data.latitude]).all())


def dispatch_map(data: Instance, dispatch: Sequence[Record]) -> Figure:
    """Vacant and low-battery moves side by side. Without coordinates, regions stand in a ring."""
    x, y = _positions(data)
    place = {label: n for n, label in enumerate(data.REGIONS)}
    margin = 0.1 * (max(np.ptp(x), np.ptp(y)) or 1)
    across, up = ((along.min() - margin, along.max() + margin) for along in (x, y))
    figure = Figure((9, float(min(0.6 + 4.4 * np.ptp(up) / np.ptp(across), 7))))
    panels = [
        ("vacant", "vacant cars", data.demand[0], "demand"),
        ("low_battery", "low-battery cars", data.ports, "ports"),
    ]
    for axes, colour, (kind, noun, size, sized_by) in zip(
        figure.subplots(1, 2), COLOURS, panels, strict=False
    ):
        moves = [m for m in dispatch if m["kind"] == kind and m["origin"] != m["destination"]]
        most = max((move["vehicles"] for move in moves), default=1)
        largest_dot = min(300, 6000 / len(x))
        axes.scatter(x, y, 2 + largest_dot * size / (size.max() or 1), "#BBBBBB", linewidths=0)
        for move in moves:
            i, j, share = place[move["origin"]], place[move["destination"]], move["vehicles"] / most
            arrow = {
                "arrowstyle": "-|>",
                "color": colour,
                "lw": 0.4 + 2.6 * share,
                "shrinkA": 0,
                "shrinkB": 1,
            }
            axes.annotate(
                "", (x[j], y[j]), (x[i], y[i]), arrowprops=arrow | {"mutation_scale": 5 + 8 * share}
            )
        plate = {"facecolor": _GROUND, "alpha": 0.8, "linewidth": 0, "pad": 0.5}
        for label, n in place.items() if len(place) <= _MOST_LABELS else ():
            axes.annotate(
                label,
                (x[n], y[n]),
                (0, 10),
                textcoords="offset points",
                ha="center",
                size=8,
                bbox=plate,
            )
        sent = sum(move["vehicles"] for move in moves)
        widest = f"; widest arrow {most:,} cars" if moves else ""
        axes.set_title(f"{sent:,} {noun} change region\ndots by {sized_by}{widest}", size=10)
        axes.set(xlim=across, ylim=up, aspect="equal", xticks=[], yticks=[], facecolor=_GROUND)
        axes.spines[:].set_visible(False)
    return figure


def _positions(data: Instance) -> tuple[Array, Array]:
    if not has_coordinates(data):
        angle = np.linspace(0, 2 * np.pi, len(data.REGIONS), endpoint=False)
        return -np.cos(angle), np.sin(angle)
    in_degrees = np.abs(data.latitude).max() <= 90
    shrink = np.cos(np.radians(data.latitude.mean())) if in_degrees else 1
    return data.longitude * shrink, data.latitude
