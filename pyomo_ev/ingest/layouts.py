"""The roles that a column can play in each kind of table, and the names that it goes by."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto


class ColumnKind(Enum):
    WORD = auto()  # few distinct values, each of which is interpreted once
    NUMBER = auto()
    TIME = auto()


@dataclass(frozen=True)
class Role:
    kind: ColumnKind
    names: tuple[str, ...]  # as `folded` gives them, the surest first


@dataclass(frozen=True)
class TableLayout:
    name: str
    roles: Mapping[str, Role]
    # Each need is met by any one of its alternatives, and each of those by all of its roles.
    needs: tuple[tuple[tuple[str, ...], ...], ...]


def folded(text: str) -> str:
    """A name without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def _role(kind: ColumnKind, *names: str) -> Role:
    return Role(kind, tuple(folded(name) for group in names for name in group.split()))


def _joined(heads: str, tails: str) -> str:
    return " ".join(head + tail for head in heads.split() for tail in tails.split())


_LONGITUDE, _LATITUDE = "longitude lon lng long 经度", "latitude lat 纬度"
_TIME = "datetime timestamp time at 时间"
_ZONE = "location_id zone_id zone taz region area community_area"
_FROM = "pickup pu origin start from departure source o s 上车 起点"
_TO = "dropoff do destination dest end to arrival target d e 下车 终点"

_VEHICLE = _role(
    ColumnKind.WORD,
    _joined("vehicle taxi car cab", "id num number no"),
    "vehicle taxi car cab medallion plate license_plate vin 车牌号 车牌 车辆编号",
)
_DATE = _role(ColumnKind.WORD, "pickup_date start_date date day 日期")
_POINT = {
    "longitude": _role(ColumnKind.NUMBER, _LONGITUDE, "x"),
    "latitude": _role(ColumnKind.NUMBER, _LATITUDE, "y"),
}

TRIPS = TableLayout(
    "trips",
    {
        "start": _role(
            ColumnKind.TIME,
            _joined("tpep_pickup lpep_pickup trip_pickup trip_start", _TIME),
            _joined(_FROM, _TIME),
            "started_at start request_time",
            _TIME,
            "period hour",
        ),
        "end": _role(
            ColumnKind.TIME,
            _joined("tpep_dropoff lpep_dropoff trip_dropoff trip_end", _TIME),
            _joined(_TO, _TIME),
            "ended_at end",
        ),
        "date": _DATE,
        "seconds": _role(ColumnKind.WORD, "trip_seconds duration_seconds duration_sec duration_s"),
        "origin": _role(ColumnKind.WORD, _joined(_FROM, _ZONE), "origin origin_id from"),
        "destination": _role(
            ColumnKind.WORD, _joined(_TO, _ZONE), "destination destination_id dest to"
        ),
        "origin_longitude": _role(
            ColumnKind.NUMBER, _joined(f"{_FROM} pickup_centroid", f"{_LONGITUDE} x"), _LONGITUDE
        ),
        "origin_latitude": _role(
            ColumnKind.NUMBER, _joined(f"{_FROM} pickup_centroid", f"{_LATITUDE} y"), _LATITUDE
        ),
        "destination_longitude": _role(
            ColumnKind.NUMBER, _joined(f"{_TO} dropoff_centroid", f"{_LONGITUDE} x")
        ),
        "destination_latitude": _role(
            ColumnKind.NUMBER, _joined(f"{_TO} dropoff_centroid", f"{_LATITUDE} y")
        ),
        "count": _role(
            ColumnKind.WORD, "trips trip_count num_trips n_trips rides count demand flow 订单数"
        ),
        "vehicle": _VEHICLE,
    },
    (
        (("start",),),
        (("origin",), ("origin_longitude", "origin_latitude")),
        (("destination",), ("destination_longitude", "destination_latitude")),
    ),
)

GPS = TableLayout(
    "gps",
    {
        "vehicle": Role(ColumnKind.WORD, (*_VEHICLE.names, "deviceid", "id")),
        "time": _role(ColumnKind.TIME, _TIME, _joined("gps s recorded 定位", _TIME), "ts"),
        "date": _DATE,
        **_POINT,
        "occupied": _role(
            ColumnKind.WORD,
            "occupied is_occupied occupancy open_status hired 载客状态 status state 状态",
        ),
    },
    ((("vehicle",),), (("time",),), (("longitude", "latitude"),)),
)

STATIONS = TableLayout(
    "stations",
    {
        **_POINT,
        "ports": _role(
            ColumnKind.WORD,
            _joined("total num n number_of", "ports points chargers connectors plugs"),
            "ports port_count chargers charging_points points connectors plugs piles stalls count",
            "充电桩数量 充电桩数 桩数",
        ),
        "fast": _role(
            ColumnKind.WORD, "ev_dc_fast_count ev_dc_fast_num fast fast_ports fast_count 快充"
        ),
        "slow": _role(ColumnKind.WORD, "ev_level2_evse_num slow slow_ports slow_count 慢充"),
        "fuel": _role(ColumnKind.WORD, "fuel_type_code"),
        "status": _role(ColumnKind.WORD, "status_code"),
    },
    ((("longitude", "latitude"),),),
)

STATE = TableLayout(
    "state",
    {
        "vehicle": _VEHICLE,
        "region": _role(ColumnKind.WORD, "region region_id 区域"),
        "zone": _role(ColumnKind.WORD, "zone zone_id location_id taz_id taz"),
        **_POINT,
        "state": _role(ColumnKind.WORD, "state status 状态"),
        "count": _role(ColumnKind.WORD, "count vehicles cars taxis number n quantity total 数量"),
        "vacant": _role(ColumnKind.WORD, "vacant"),
        "occupied": _role(ColumnKind.WORD, "occupied"),
        "low_battery": _role(ColumnKind.WORD, "low_battery low"),
        "at_station": _role(ColumnKind.WORD, "at_station charging"),
    },
    (
        (("region",), ("zone",), ("longitude", "latitude")),
        (("state",), ("vacant", "occupied", "low_battery")),
    ),
)

ZONES = TableLayout(
    "zones",
    {
        "id": _role(
            ColumnKind.WORD,
            "location_id taz_id zone_id id taz geoid region_id area_id code zone region name 名称",
            "feature_id objectid fid",
        )
    },
    ((("id",),),),
)

LAYOUTS = TRIPS, GPS, STATIONS, STATE, ZONES
