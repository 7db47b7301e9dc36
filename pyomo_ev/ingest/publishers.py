"""Public sources whose files need more than the names of their columns to be read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

_DEGREES, _EPOCH, _ID = r"-?\d{1,3}[.,]\d+(e[-+]?\d+)?", r"\d{9,10}([.,]0+)?", r"\S+"
_MOMENT = r".*\d:\d\d.*"


@dataclass(frozen=True)
class Publisher:
    name: str
    table: str  # the name of a layout
    marks: tuple[str, ...] = ()  # columns, any of which tells it
    # For files with no header: the name of each column, and the pattern of its cells.
    cells: Mapping[str, str] = field(default_factory=dict)
    car_in_file_name: bool = False
    timezone: str | None = None
    home: tuple[float, float] | None = None  # if given, the time zone holds only near this point
    remark: str = ""

    def fits(self, row: Sequence[str]) -> bool:
        """Return whether this is a row of one of its files that have no header."""
        return len(row) == len(self.cells) > 0 and all(
            re.fullmatch(pattern, cell.strip(), re.IGNORECASE)
            for pattern, cell in zip(self.cells.values(), row, strict=True)
        )


PUBLISHERS = (
    Publisher(
        "the NYC TLC",
        "trips",
        marks=("tpeppickupdatetime", "lpeppickupdatetime", "dispatchingbasenum"),
        timezone="America/New_York",
    ),
    Publisher(
        "Porto's taxis",
        "trips",
        marks=("polyline",),
        timezone="Europe/Lisbon",
        home=(-8.6, 41.2),
        remark="a polyline has a point every 15 seconds",
    ),
    Publisher(
        "cabspotting",
        "gps",
        cells={"latitude": _DEGREES, "longitude": _DEGREES, "occupied": "[01]", "time": _EPOCH},
        car_in_file_name=True,
        timezone="America/Los_Angeles",
        home=(-122.4, 37.8),
        remark="each file is one car",
    ),
    Publisher(
        "T-Drive",
        "gps",
        cells={"vehicle": _ID, "time": _MOMENT, "longitude": _DEGREES, "latitude": _DEGREES},
        remark="car, time, longitude and latitude",
    ),
    Publisher(
        "Rome's taxis",
        "gps",
        cells={"vehicle": _ID, "time": _MOMENT, "point (lat lon)": r"POINT ?\(.*\)"},
        timezone="Europe/Rome",
        home=(12.5, 41.9),
        remark="a point has its latitude first",
    ),
)
