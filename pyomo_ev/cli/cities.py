"""Commands that fit a city to raw records, and make instances from it."""

from argparse import Namespace
from dataclasses import fields, replace
from pathlib import Path

from pyomo_ev.cli.common import (
    Commands,
    Report,
    add_command,
    add_overrides,
    overrides,
    positive,
    whole,
)
from pyomo_ev.cli.history import add_reading_options, duration, reading_options
from pyomo_ev.files import check_folder, protect_inputs, write_files
from pyomo_ev.forecasting.settings import PRESETS
from pyomo_ev.reporting.text import count


def register(commands: Commands) -> None:
    parser = add_command(commands, "fit", fit)
    add = parser.add_argument
    add("--trips", nargs="+", action="extend", required=True, metavar="FILE", help="CSV or Parquet")
    add("--zones", required=True, metavar="FILE", help="GeoJSON or a shapefile")
    add("--stations", required=True, metavar="FILE", help="with coordinates and ports")
    either = parser.add_mutually_exclusive_group(required=True).add_argument
    either("--gps", nargs="+", action="extend", metavar="FILE", help="the fleet's traces")
    either("--fleet", type=whole(1), metavar="N", help="without traces, simulate so many cars")
    add("--regions", type=whole(1), metavar="N", help="merge the zones into so many")
    add("--ports", type=whole(1), metavar="N", help="scale the stations to so many ports in all")
    add("--step", type=duration, metavar="TIME", help="default: 15min")
    add("--horizon", type=whole(1), metavar="T", help="steps to plan; default: 2")
    add("--from", dest="start", metavar="DATE", help="inclusive")
    add("--until", metavar="DATE", help="exclusive")
    add("--speed", type=positive, metavar="KM/H", help="default: from the trips' durations, or 15")
    add("--range", type=positive, metavar="KM", help="of a simulated car; default: 200")
    add("--charge-time", type=duration, metavar="TIME", help="from empty to full; default: 1h")
    add("--resample-size", type=whole(1), metavar="N", help="N_B; default: 10 × horizon × regions")
    add("--seed", type=whole(0), metavar="S", help="default: 0")
    add("--out", required=True, metavar="CITY", help="a folder")
    add_reading_options(parser)

    parser = add_command(commands, "instance", instance)
    add = parser.add_argument
    add("city", metavar="CITY", help="a folder from `fit`")
    add("--at", required=True, metavar="TIME", help="on the city's clock, as in 2019-04-16T08:30")
    add("--state", metavar="FLEET.csv", help="the cars now; default: as usual at that time")
    add("--recent", nargs="+", action="extend", metavar="TRIPS", help="of the last hours")
    add("--settings", choices=PRESETS, default="recommended", help="default: recommended")
    add("--band-width", type=positive, metavar="W", help="1 is the band from history")
    add_overrides(parser)
    add("--out", required=True, metavar="FILE.dat")
    add_reading_options(parser)


def fit(arguments: Namespace) -> Report:
    """Fit a city to its trips, zones, stations and GPS traces."""
    from pyomo_ev.forecasting import storage
    from pyomo_ev.reporting.city_text import describe_city
    from pyomo_ev.studies import fitting

    given = {field.name: getattr(arguments, field.name, None) for field in fields(fitting.Recipe)}
    given["reading"] = reading_options(arguments)
    recipe = fitting.Recipe(**{name: value for name, value in given.items() if value is not None})
    folder, inputs = (
        Path(arguments.out),
        [*recipe.trips, recipe.zones, recipe.stations, *recipe.gps],
    )
    check_folder(folder)
    protect_inputs((folder / name for name in storage.FILES), inputs)
    city = fitting.fit(recipe)
    write_files(storage.city_files(city, folder), inputs)
    document = {"status": "ok", "city": arguments.out} | storage.description(city)
    return Report(document, f"{describe_city(city)}\n\nWrote {folder}.", warnings=city.warnings)


def instance(arguments: Namespace) -> Report:
    """Write a fitted city's instance for one moment."""
    from pyomo_ev import City
    from pyomo_ev.forecasting.present import read_present
    from pyomo_ev.instance.writer import dat_text
    from pyomo_ev.reporting.city_text import describe_ledgers

    city, changes = City.load(arguments.city), overrides(arguments.set)
    options, recent = reading_options(arguments), arguments.recent or []
    city = replace(city, timezone=city.timezone or options.timezone)
    present = read_present(city, arguments.at, arguments.state, recent, options)
    made = city.instance(
        arguments.at,
        state=present.state,
        recent_demand=present.demand,
        settings=arguments.settings,
        band_width=arguments.band_width,
        overrides=changes,
    )
    inputs = [*city_paths(arguments.city), *recent, *filter(None, [arguments.state])]
    write_files({Path(arguments.out): dat_text(made)}, inputs)
    size = f"{count(len(city.regions), 'region')}, {count(city.horizon, 'step')}"
    lines = [
        describe_ledgers(present.ledgers),
        made.origin.notes,
        f"Wrote {arguments.out}: {size}.",
    ]
    warnings = [*present.warnings, *made.warnings]
    document = {
        "status": "ok",
        "file": arguments.out,
        "simulated": city.simulated,
        "inputs": [vars(ledger) for ledger in present.ledgers],
        "warnings": warnings,
    }
    return Report(document, "\n".join(filter(None, lines)), warnings=warnings)


def city_paths(folder: str) -> list[Path]:
    from pyomo_ev.forecasting.storage import FILES, city_folder

    return [city_folder(folder) / name for name in FILES]
