"""A policy's answer, checked against its instance, as moves of single cars."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from pyomo_ev.errors import InputError
from pyomo_ev.instance import Instance
from pyomo_ev.planning.plan import COLUMNS
from pyomo_ev.simulation.fleet import Moves


def checked_moves(orders: Iterable[Any], instance: Instance) -> tuple[Moves, Moves]:
    """The vacant and the low-battery moves. No policy may do what the models may not.

    An order is (kind, origin, destination, vehicles), as a tuple, a mapping or a DataFrame's row.
    """
    if hasattr(orders, "to_dict"):
        orders = orders.to_dict("records")
    if not isinstance(orders, Iterable):
        raise InputError(f"a policy must return its orders, or an empty list, not {orders!r}")
    place = {label: n for n, label in enumerate(instance.REGIONS)}
    arcs = {"vacant": instance.vacant_arcs, "low_battery": instance.charging_arcs}
    allowed = {
        kind: set(zip(a.origin.tolist(), a.destination.tolist(), strict=True))
        for kind, a in arcs.items()
    }
    left = {kind: getattr(instance, kind).copy() for kind in arcs}
    moves: dict[str, list[tuple[int, int]]] = {kind: [] for kind in arcs}
    for order in orders:
        fields = (
            [order[name] for name in COLUMNS["dispatch"]] if isinstance(order, Mapping) else order
        )
        kind, origin, destination, cars = fields
        if kind not in arcs:
            raise InputError(f"an order's kind must be vacant or low_battery, not {kind!r}")
        if not isinstance(cars, Real) or float(cars) < 0 or float(cars) % 1:
            raise InputError(f"an order must be for a whole number of cars, not {cars!r}")
        if unknown := [label for label in (origin, destination) if label not in place]:
            raise InputError(f"an order names {unknown[0]!r}, which is not in instance.REGIONS")
        arc = place[origin], place[destination]
        if not cars or (kind == "vacant" and origin == destination):
            continue
        if arc not in allowed[kind]:
            raise InputError(f"no {kind} car may go from {origin} to {destination}")
        left[kind][arc[0]] -= cars
        if left[kind][arc[0]] < 0:
            raise InputError(f"more {kind} cars are sent from {origin} than are there")
        moves[kind] += [arc] * int(float(cars))
    vacant, low_battery = (Moves(*np.array(own, int).reshape(-1, 2).T) for own in moves.values())
    return vacant, low_battery
