"""Arrays over steps and regions, as rows in the user's labels."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.instance import Instance

Record = dict[str, Any]


def rows_by_cell(data: Instance, columns: Mapping[str, Array]) -> list[Record]:
    """Return a row for each step and region, with None for a number that is not finite."""
    lists: dict[str, list[Any]] = {
        "step": np.repeat(np.arange(1, data.horizon + 1), len(data.REGIONS)).tolist(),
        "region": list(data.REGIONS) * data.horizon,
    }
    for name, values in columns.items():
        lists[name] = [v if math.isfinite(v) else None for v in values.ravel().tolist()]
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
