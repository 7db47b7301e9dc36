"""Every set and parameter of an instance, declared once.

The reader, the checks, the writer, the Pyomo declarations and the table in docs/format.md
all come from here.
"""

from dataclasses import dataclass
from enum import Enum
from functools import partial
from math import inf
from typing import Any

FORMAT_VERSION = 2

REGIONS, SCENARIOS, STEPS, FACTORS = "REGIONS", "SCENARIOS", "STEPS", "FACTORS"
SETS = (REGIONS, SCENARIOS)
# The numbered axes, and the parameters that give their lengths.
COUNTED_BY = {STEPS: "horizon", FACTORS: "factors"}

MAX_FILE_BYTES = 256 << 20
MAX_LABELS = 10_000
MAX_CELLS = 200_000  # steps x regions
MAX_ENTRIES = 10_000_000  # of one parameter
MAX_FLOWS = 4_000_000  # steps x arcs
MAX_COUPLED_CELLS = 6_000  # in one block of a covariance, which is factored as a dense matrix
MAX_MAGNITUDE = 1e100


class Default(Enum):
    """Defaults that are not a plain value."""

    REQUIRED = "required"
    ABSENT = "absent"
    EQUAL = "equal"
    FORECAST = "the forecast"


@dataclass(frozen=True)
class Parameter:
    """A parameter's axes, default and range."""

    name: str
    axes: tuple[str, ...]
    meaning: str
    default: float | str | Default = Default.REQUIRED
    minimum: float = 0
    maximum: float = inf
    positive: bool = False
    whole: bool = False
    choices: tuple[str, ...] = ()
    sparse: bool = False  # never held as a dense array, unless a user asks for one
    only_for_band: bool = False  # a file that is only for `service` may leave it out
    since: int = 1  # the version of the format that brought it

    @property
    def may_be_infinite(self) -> bool:
        return self.default == inf

    @property
    def range(self) -> str:
        """The allowed values, in words."""
        if self.choices:
            return " or ".join(self.choices)
        number = "a whole number" if self.whole else "a number"
        if self.maximum < inf:
            return f"{number} from {self.minimum:.10g} to {self.maximum:g}"
        if self.positive:
            return f"{number} above 0"
        return f"{number} of at least {self.minimum:g}" if self.minimum > -inf else number


def _transition(name: str, symbol: str) -> Parameter:
    before, after = name.replace("low", "low-battery").split("_to_")
    meaning = f"{symbol}: the share of {before} cars in i at step k that are {after} in j at k+1"
    return Parameter(name, (STEPS, REGIONS, REGIONS), meaning, default=0, sparse=True)


def _uncertainty(subject: str) -> list[Parameter]:
    signed = partial(Parameter, default=0, minimum=-inf, sparse=True)
    return [
        signed(f"{subject}_cov", _CELL + _CELL, f"covariance of {subject}"),
        signed(f"{subject}_factor", (*_CELL, FACTORS), "F, in Σ = cov + FFᵀ"),
        Parameter(f"{subject}_gamma1", (), f"γ₁: bounds the mean of {subject}", default=0),
        Parameter(f"{subject}_gamma2", (), f"γ₂: bounds the second moment of {subject}", default=1),
    ]


def _service(
    name: str, axes: tuple[str, ...], meaning: str, default: float | Default = 0, **rest: Any
) -> Parameter:
    return Parameter(name, axes, meaning, default, since=2, **rest)


_REGION, _CELL = (REGIONS,), (STEPS, REGIONS)
_SCENARIO_CELL = (SCENARIOS, *_CELL)

_PARAMETERS = [
    Parameter("format_version", (), "the version of this format", 1, minimum=1, whole=True),
    Parameter("horizon", (), "τ: steps to plan", minimum=1, maximum=1000, whole=True),
    Parameter("factors", (), "columns of the factor tables", 0, maximum=1000, whole=True),
    Parameter("max_vacant_distance", (), "m₁: a vacant move needs w < m₁", inf, positive=True),
    Parameter("max_low_distance", (), "m₂: a charging trip needs w < m₂", inf, positive=True),
    Parameter("beta", (), "β: the weight of charging trips", 1),
    Parameter("theta", (), "θ: the weight of station utilisation", 1),
    Parameter("alpha", (), "a: the exponent in utilisation", 0.2, minimum=1 / 1024, maximum=16),
    Parameter("arrival_offset", (), "ε: added to arrivals in utilisation", 1),
    Parameter(
        "band_penalty",
        (),
        "p: the cost of a request outside the band. Absent, the band is hard",
        Default.ABSENT,
        positive=True,
    ),
    Parameter("queue_penalty", (), "q: the cost of a car waiting one step for a port", 0),
    Parameter(
        "dynamics",
        (),
        "`printed` takes the paper to the letter",
        "conserving",
        choices=("conserving", "printed"),
    ),
    Parameter(
        "lower_band",
        (),
        "which demand the band's lower side guards against",
        "worst_high",
        choices=("worst_high", "two_sided"),
    ),
    Parameter("ports", _REGION, "charging ports. A station region has more than 0"),
    Parameter("vacant", _REGION, "V¹: vacant cars now"),
    Parameter("occupied", _REGION, "O¹: occupied cars now", only_for_band=True),
    Parameter("low_battery", _REGION, "L¹: low-battery cars not yet sent to a station"),
    Parameter("at_station", _REGION, "B¹: cars plugged in or waiting now", 0),
    Parameter("longitude", _REGION, "for maps", Default.ABSENT, minimum=-inf),
    Parameter("latitude", _REGION, "for maps", Default.ABSENT, minimum=-inf),
    Parameter("demand", _CELL, "r̂: forecast requests"),
    Parameter("supply", _CELL, "ĉ: forecast cars that finish charging"),
    Parameter("ratio_low", _CELL, "l: the lowest demand ÷ supply wanted", only_for_band=True),
    Parameter(
        "ratio_high",
        _CELL,
        "h: the highest demand ÷ supply wanted",
        positive=True,
        only_for_band=True,
    ),
    Parameter("distance", _REGION * 2, "w: from i to j. 0 by default for i = j", inf, sparse=True),
    _transition("vacant_to_vacant", "Pv"),
    _transition("vacant_to_occupied", "Po"),
    _transition("vacant_to_low", "Pl"),
    _transition("occupied_to_vacant", "Qv"),
    _transition("occupied_to_occupied", "Qo"),
    *_uncertainty("demand"),
    *_uncertainty("supply"),
    Parameter("probability", (SCENARIOS,), "π: of each scenario", Default.EQUAL),
    Parameter("scenario_demand", _SCENARIO_CELL, "rˢ: requests in scenario s", Default.FORECAST),
    Parameter("scenario_supply", _SCENARIO_CELL, "cˢ: supply in scenario s", Default.FORECAST),
    _service(
        "unserved_penalty", (), "p: the cost of an unserved request", Default.ABSENT, positive=True
    ),
    _service("crowding_penalty", (), "φ: the weight of requests per available car"),
    _service("incoming", _CELL, "e: cars with a passenger now that come free in i during step k"),
    _service("running_low", _CELL, "g: cars whose battery runs low in i during step k"),
    _service(
        "dropoffs",
        (STEPS, *_CELL),
        "d: trips that start in step k and end in i during step k′",
        sparse=True,
    ),
]
PARAMETERS = {parameter.name: parameter for parameter in _PARAMETERS}

# Each group's shares sum to one for every step and origin.
TRANSITION_GROUPS = (
    ("vacant_to_vacant", "vacant_to_occupied", "vacant_to_low"),
    ("occupied_to_vacant", "occupied_to_occupied"),
)
# The numbers that may be changed on a built model. All the others fix its shape.
MUTABLE = frozenset(PARAMETERS) - {
    *("format_version", "horizon", "factors", "alpha", "dynamics", "lower_band"),
    *("distance", "max_vacant_distance", "max_low_distance", "longitude", "latitude"),
    *("demand_cov", "demand_factor", "supply_cov", "supply_factor"),
}
COVARIANCES = ("demand_cov", "supply_cov")
