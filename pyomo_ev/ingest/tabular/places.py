"""A table's columns of place, brought to zones."""

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.errors import Fault, InputError
from pyomo_ev.ingest.tabular.delimited import UNDECODED
from pyomo_ev.ingest.tabular.tables import Batch


def coordinates(batch: Batch, bounds: Array, prefix: str = "") -> tuple[Array, Array]:
    """Longitude and latitude. Rows that lack one are dropped."""
    roles = f"{prefix}longitude", f"{prefix}latitude"
    longitude, latitude = (batch.numbers(role) for role in roles)
    for role, values in zip(roles, (longitude, latitude), strict=True):
        batch.drop_unread(np.isnan(values), role)
    west, south, east, north = bounds

    def within(x: Array, y: Array) -> int:
        return int(np.sum(batch.kept & (west <= x) & (x <= east) & (south <= y) & (y <= north)))

    # Twice as many, since near the line where the two are equal, both readings are in the city.
    if within(latitude, longitude) > 2 * within(longitude, latitude):
        source = batch.source
        x, y = (source.name(role) for role in roles)
        options = [
            f"--column '{source.layout.name}.{r}={n}'" for r, n in zip(roles, (y, x), strict=True)
        ]
        cause = f"{x} and {y} are swapped, here or in the zones: give {' '.join(options)}"
        raise InputError(Fault(cause, file=source.file))
    return longitude, latitude


def refuse_undecoded(batch: Batch, role: str, rows: Array) -> None:
    """An id that matches nothing may only be in another code page."""
    if rows.any():
        garbled = batch.each(role, lambda word: bool(UNDECODED.search(word)))
        cause = "is not UTF-8: give --encoding, such as gbk or cp1252"
        batch.refuse(rows & garbled, role, lambda word: f"{word} {cause}")


def extent(bounds: Array) -> str:
    """Where the zones are, for a message about points that are not there."""
    west, south, east, north = bounds
    return f"The zones span longitude {west:.3f} to {east:.3f}, latitude {south:.3f} to {north:.3f}"
