"""How many charges a city's supply rests on, and where they come from."""

from dataclasses import dataclass

from pyomo_ev.errors import count

SOURCES = {
    "sessions": "read from the sessions",
    "gps": "found in the GPS",
    "simulation": "simulated",
}
BELIEVABLE = 0.3, 10  # charges a car and day; a taxi drives half a battery or more in a day


@dataclass(frozen=True)
class Charges:
    count: int
    daily: float  # for each car
    source: str  # a key of SOURCES

    def __str__(self) -> str:
        charges = count(self.count, "charge")
        return f"{charges} {SOURCES[self.source]}, or {self.daily:.2f} a car and day"

    @property
    def is_measured(self) -> bool:
        return self.source != "simulation"
