"""`pyomo-ev demo`: a tour of the other commands."""

import os
import shlex
import sys
from argparse import Namespace
from pathlib import Path

from pyomo_ev.cli.common import Commands, Exit, Report, add_command

_TOUR = {
    "A dispatch for a bundled instance": "solve riverside",
    "A synthetic town's raw records": "generate history --days 16 --out {out}/history",
    "A city, fitted to the first fortnight": (
        "fit --trips {out}/history/trips.csv --gps {out}/history/gps.parquet "
        "--zones {out}/history/zones.geojson --stations {out}/history/stations.csv "
        "--until 2024-01-15 --out {out}/city"
    ),
    "Its instance for the next morning's rush": (
        "instance {out}/city --at 2024-01-15T08:00 --recent {out}/history/trips.csv "
        "--out {out}/rush.dat"
    ),
    "The formulations side by side": "compare {out}/rush.dat --jobs {jobs} --out {out}/compare",
    "That day in simulation, under five policies": (
        "simulate {out}/city --trips {out}/history/trips.csv --from 2024-01-15 --until 2024-01-16 "
        "--policy none --policy proportional --policy nominal --policy robust "
        "--policy recommended --jobs {jobs} --out {out}/study"
    ),
}


def register(commands: Commands) -> None:
    parser = add_command(commands, "demo", demo)
    parser.add_argument(
        "--out", default="pyomo-ev-demo", metavar="DIR", help="default: %(default)s"
    )
    parser.set_defaults(commands=commands.choices)


def demo(arguments: Namespace) -> Report:
    """Show a dispatch, then run the whole product on a small synthetic town."""
    folder, reports = Path(arguments.out), {}
    # A name that starts with a dash would be taken for an option.
    out = folder.absolute() if arguments.out.startswith("-") else folder
    for n, (title, line) in enumerate(_TOUR.items(), 1):
        words = [word.format(out=out, jobs=min(4, os.cpu_count() or 1)) for word in line.split()]
        print(f"[{n}/{len(_TOUR)}] {title}\n$ pyomo-ev {shlex.join(words)}\n", flush=True)
        own = arguments.commands[words[0]].parse_args(words[1:])
        report = reports[words[0]] = own.run(own)
        if report.exit != Exit.DONE:
            return report
        for warning in report.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        print(report.text, end="\n\n", flush=True)
    pages = [str(folder / "study" / "report.html"), str(folder / "compare" / "compare.html")]
    document = {
        "status": "ok",
        "dispatch": reports["solve"].document["dispatch"],
        "runs": reports["compare"].document["runs"],
        "policies": reports["simulate"].document["policies"],
        "pages": pages,
    }
    return Report(document, f"All of this town is synthetic. Open {' and '.join(pages)}.")
