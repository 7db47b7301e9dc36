"""Sparse views of an instance in the model's own labels, so that no rule scans all regions."""

from collections import defaultdict
from typing import Any

from pyomo_ev.components.expressions import (
    Expression,
    Label,
    Model,
    regions_at,
    total,
    weighted_sum,
)
from pyomo_ev.instance.instance import Arcs


class Network:
    """The arcs of one kind of car."""

    def __init__(self, m: Model, arcs: Arcs) -> None:
        self.arcs = list(
            zip(regions_at(m, arcs.origin), regions_at(m, arcs.destination), strict=True)
        )
        self._lengths: list[float] = arcs.length.tolist() * len(m.STEPS)
        self.destinations: dict[Label, list[Label]] = defaultdict(list)
        self.origins: dict[Label, list[Label]] = defaultdict(list)
        for i, j in self.arcs:
            self.destinations[i].append(j)
            self.origins[j].append(i)

    def leaving(self, flow: Any, k: int, i: Label) -> Expression:
        """Σⱼ flow[k,i,j]."""
        return total(flow[k, i, j] for j in self.destinations[i])

    def entering(self, flow: Any, k: int, j: Label) -> Expression:
        """Σᵢ flow[k,i,j]."""
        return total(flow[k, i, j] for i in self.origins[j])

    def driven(self, flow: Any) -> Expression:
        """Σₖᵢⱼ w[i,j] flow[k,i,j]."""
        return weighted_sum(self._lengths, flow.values())
