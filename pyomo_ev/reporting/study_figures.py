"""The figures of a simulation study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter

from pyomo_ev.arrays import Array
from pyomo_ev.city.city import City
from pyomo_ev.reporting.page import COLOURS
from pyomo_ev.reporting.study_text import value_text
from pyomo_ev.steps import DAY, HOUR
from pyomo_ev.studies.evaluate import Run
from pyomo_ev.studies.summary import Study, grouped, measure

_BLUE, _RED, _GREEN, _PINK, _ORANGE, _SKY, _BLACK, _GREY = COLOURS
_PERCENT = FuncFormatter(lambda share, _: f"{100 * share:.3g}%")
_LINES = {
    "none": (_GREY, ":"),
    "proportional": (_GREY, "-"),
    "nominal": (_BLACK, "-"),
    "stochastic": (_ORANGE, "-"),
    "robust": (_RED, "-"),
    "foresight": (_PINK, "--"),
    "recommended": (_BLUE, "-"),
    "frugal": (_GREEN, "-"),
}


def forecast_figure(run: Run) -> Figure:
    """The paper's Figure 1: forecasts one step ahead against what came, over the whole city."""
    figure, hours = Figure((9, 3.2)), _hours(run)
    subjects = {"demand": "requests a step", "supply": "charges finished a step (simulated)"}
    for axes, (subject, label) in zip(figure.subplots(1, 2), subjects.items(), strict=True):
        axes.plot(hours, run["steps"][subject], color=_GREY, label="what came")
        axes.plot(hours, run["steps"][f"{subject}_forecast"], color=_BLUE, label="forecast")
        axes.set_ylabel(label)
        axes.set_ylim(bottom=0)
        _mark_hours(axes)
    figure.legend(handles=list(axes.lines), loc="outside upper center", ncols=2)
    return figure


def day_figure(runs: Sequence[Run], metric: str, label: str) -> Figure:
    """A metric's mean in each hour of the day, for each policy."""
    figure, policies = Figure((9, 3.2)), grouped(runs, "policy")
    axes, hours = figure.subplots(), _hours(runs[0]).astype(int)
    shown = np.unique(hours)

    def hourly(own: Sequence[Run], name: str) -> Array:
        return np.array([measure(own, name)[:, hours == hour].mean() for hour in shown])

    curves = {name: hourly(own, metric) for name, own in policies.items()}
    if metric == "unserved":
        for name, own in policies.items():
            curves[name] /= np.maximum(1e-9, curves[name] + hourly(own, "served"))
        axes.yaxis.set_major_formatter(_PERCENT)
    # Doing nothing can be so much worse that it would flatten every other line.
    top = max((curve.max() for name, curve in curves.items() if name != "none"), default=0)
    for (name, curve), line in zip(curves.items(), _lines(curves), strict=True):
        if 0 < 3 * top < curve.max():
            name += f" (peaks at\n{value_text(metric, curve.max())}, off the scale)"
            axes.set_ylim(top=1.1 * top)
        axes.plot(shown + 0.5, curve, label=name, **line)
    axes.set_ylabel(label)
    axes.set_ylim(bottom=0)
    _mark_hours(axes)
    _legend(figure, axes)
    return figure


def trade_off_figure(study: Study) -> Figure:
    figure, curves = Figure((9, 4.6)), grouped(study["trade_off"], "policy")
    axes = figure.subplots()
    for (name, points), line in zip(curves.items(), _lines(curves), strict=True):
        distance, unserved = ([point[key] for point in points] for key in ("distance", "unserved"))
        if name == "none" and len(curves) > 1:  # so far off that it would crowd the rest together
            aside = (
                f"none, not shown:\n{distance[0]:,.0f} km, {value_text('unserved', unserved[0])}"
            )
            axes.plot([], [], " ", label=aside)
            continue
        axes.plot(distance, unserved, marker="o", markersize=4, label=name, **line)
        own = [p["band_width"] for p in points].index(
            study["policies"][name]["settings"]["band_width"]
        )
        axes.scatter(distance[own], unserved[own], 110, "none", edgecolors=line["color"])
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(_PERCENT)
    axes.set(xlabel="km dispatched a step", ylabel="requests unserved")
    _legend(figure, axes)
    return figure


def unserved_map(city: City, policies: Mapping[str, Sequence[Run]]) -> Figure:
    """Each region's share of unserved requests, in one panel for each policy."""
    shapes = city.zones.projected
    west, south, east, north = shapely.total_bounds(shapes)
    tall = (north - south) / (east - west)
    rows, columns = (1, len(policies)) if tall > 0.7 else (len(policies), 1)
    figure = Figure((9, float(np.clip(7.5 * tall * rows / columns + 0.5, 2.5, 7))))
    shares = {}
    for name, runs in policies.items():
        unserved, demand = (
            np.sum([r["regions"][key] for r in runs], 0) for key in ("unserved", "demand")
        )
        # A share of a handful of requests says nothing.
        shares[name] = np.ma.masked_where(demand < 20, unserved / np.maximum(demand, 1))
    highest = max(0.01, *(np.quantile(np.append(s.compressed(), 0), 0.95) for s in shares.values()))
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, (name, share) in zip(panels, shares.items(), strict=True):
        zones = PathCollection([_outline(s) for s in shapes], edgecolors=_GREY, linewidths=0.3)
        zones.set(array=share[city.region_of_zone], cmap="Oranges", clim=(0, highest))
        zones.set_transform(axes.transData)
        axes.add_collection(zones)
        axes.set(xlim=(west, east), ylim=(south, north), aspect="equal", title=name)
        axes.set_axis_off()
    figure.colorbar(
        zones,
        ax=panels,
        format=_PERCENT,
        label="requests unserved",
        shrink=0.7,
        extend="max",
    )
    return figure


def _outline(shape: object) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings))


def _hours(run: Run) -> Array:
    return np.array(run["steps"]["time"]) % DAY / HOUR


def _mark_hours(axes: Axes) -> None:
    axes.set_xticks(range(6, 25, 3), [f"{hour:02}:00" for hour in range(6, 25, 3)])


def _legend(figure: Figure, axes: Axes) -> None:
    # Named outright, since Matplotlib hides a label that starts with an underscore.
    labels = [str(line.get_label()) for line in axes.lines]
    figure.legend(list(axes.lines), labels, loc="outside right upper")


def _lines(names: Mapping[str, object]) -> list[dict[str, Any]]:
    own = [name for name in names if name not in _LINES]
    styles = _LINES | {name: (COLOURS[(5 + n) % len(COLOURS)], "-.") for n, name in enumerate(own)}
    return [dict(zip(("color", "linestyle"), styles[name], strict=True)) for name in names]
