"""The options for reading raw files, which several commands share."""

import argparse
import re
from dataclasses import fields

from pyomo_ev.cli.common import assignment, positive, whole
from pyomo_ev.ingest.options import GCJ02_INPUTS, ReadOptions


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading raw files").add_argument
    add(
        "--column",
        action="append",
        default=[],
        type=assignment,
        metavar="TABLE.ROLE=NAME",
        help="the name or number of the column for a role, as in trips.start=Abfahrt",
    )
    add("--encoding", metavar="NAME", help="of text that is not Unicode, such as gbk or cp1252")
    add("--decimal", choices=".,", metavar="MARK", help="the decimal mark, for a count like 1.000")
    add("--timezone", metavar="ZONE", help="the city's, such as America/New_York")
    add("--times-in", metavar="ZONE", help="of epoch times and others with no offset")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="for a date like 03/04/2019")
    add("--time-format", metavar="PATTERN", help="for other times, as in %%d%%m%%Y-%%H%%M")
    add("--date", metavar="DATE", help="of times that have none")
    add("--period", type=duration, metavar="TIME", help="that each count of trips covers, as in 1h")
    add("--crs", metavar="CODE", help="of zones that declare no projection, such as EPSG:2263")
    add(
        "--gcj02",
        nargs="+",
        action="extend",
        choices=GCJ02_INPUTS,
        metavar="INPUT",
        help=f"the inputs in the degrees of Chinese maps, among {', '.join(GCJ02_INPUTS)}",
    )
    add("--ports-per-station", type=whole(1), metavar="N", help="where the file gives none")
    add(
        "--charge-radius",
        type=positive,
        metavar="METRES",
        help=f"how near a station a charging car is; default: {ReadOptions.charge_radius:g}",
    )
    add(
        "--charge-stay",
        type=duration,
        metavar="TIME",
        help=f"the least stay that is a charge; default: {ReadOptions.charge_stay // 60}min",
    )


def reading_options(arguments: argparse.Namespace) -> ReadOptions:
    given = {field.name: getattr(arguments, field.name, None) for field in fields(ReadOptions)}
    given["columns"] = dict(arguments.column)
    return ReadOptions(**{name: value for name, value in given.items() if value is not None})


def duration(text: str) -> int:
    """Return the seconds in 90s, 15min, 1.5h or 1d."""
    units = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
    match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) ?([a-z]+)", text.strip().lower())
    if match and (seconds := round(float(match[1]) * units.get(match[2], 0))):
        return seconds
    raise argparse.ArgumentTypeError(f"must be a length of time such as 15min or 1h, not {text}")
