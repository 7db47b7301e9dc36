"""Vehicle ids, numbered as they turn up."""

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.ingest.tabular.cells import plain_id
from pyomo_ev.ingest.tabular.tables import Batch


class VehicleNumbers:
    def __init__(self) -> None:
        self.ids: dict[str, int] = {}

    def read(self, batch: Batch) -> Array:
        """Return the number of each kept row's vehicle, or −1."""
        codes, words = batch.words("vehicle")
        numbers = np.full(len(words), -1, np.int32)
        used = np.zeros(len(words), bool)
        used[codes[batch.kept]] = True
        for code in np.flatnonzero(used):
            if name := plain_id(words[code]):
                numbers[code] = self.ids.setdefault(name, len(self.ids))
        return numbers[codes]

    def ranks(self) -> Array:
        """Return the position of each number's id in sorted order. −1 stays −1."""
        rank = {name: position for position, name in enumerate(sorted(self.ids))}
        return np.array([*(rank[name] for name in self.ids), -1], np.int32)
