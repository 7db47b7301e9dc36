"""`pyomo-ev simulate`: run policies on a simulated fleet."""

from argparse import Namespace
from pathlib import Path

from pyomo_ev.cli.common import (
    Commands,
    Report,
    add_command,
    add_overrides,
    add_workers,
    overrides,
    positive,
    whole,
)
from pyomo_ev.cli.reading import add_reading_options, reading_options
from pyomo_ev.errors import Fault, InputError
from pyomo_ev.files import check_folder, write_files


def register(commands: Commands) -> None:
    parser = add_command(commands, "simulate", simulate)
    add = parser.add_argument
    add("city", metavar="CITY", help="a folder from `fit`")
    add("--trips", nargs="+", action="extend", required=True, metavar="FILE", help="the requests")
    add("--from", dest="start", required=True, metavar="DATE", help="inclusive")
    add("--until", required=True, metavar="DATE", help="exclusive")
    add(
        "--policy",
        action="append",
        metavar="NAME",
        help="none, proportional, nominal, stochastic, robust, foresight, recommended, frugal "
        "or a .py file; default: all that are built in",
    )
    add("--seeds", type=whole(1), default=1, metavar="N", help="runs of each day; default: 1")
    add(
        "--sweep-days",
        type=whole(0),
        default=2,
        metavar="D",
        help="days on which to try other widths of the band; default: 2",
    )
    add("--time-limit", type=positive, default=30, metavar="S", help="for a step; default: 30")
    add_overrides(parser)
    add_workers(parser)
    add("--out", required=True, metavar="DIR", help="for the page and tables; run again to resume")
    add_reading_options(parser)


def simulate(arguments: Namespace) -> Report:
    """Steer a simulated fleet through recorded days, and compare policies."""
    from pyomo_ev import City
    from pyomo_ev.city.present import read_city_trips
    from pyomo_ev.city.storage import city_paths
    from pyomo_ev.forecasting.forecaster import MEMORY
    from pyomo_ev.reporting.city_text import describe_ledgers
    from pyomo_ev.reporting.study_page import study_files
    from pyomo_ev.reporting.study_text import describe_study
    from pyomo_ev.simulation.day import Rules
    from pyomo_ev.simulation.policies import BUILT_IN, find_policy
    from pyomo_ev.studies.evaluate import Design, evaluate, recorded_days
    from pyomo_ev.studies.runner import Workers
    from pyomo_ev.studies.summary import summarise

    city, folder = City.load(arguments.city), Path(arguments.out)
    check_folder(folder)
    policies = [find_policy(name) for name in dict.fromkeys(arguments.policy or BUILT_IN)]
    if len({policy.name for policy in policies}) < len(policies):
        raise InputError(Fault("two files have the same name: rename one", "--policy"))
    start, until = _midnights(arguments, city.timezone)
    rules = Rules(arguments.time_limit, overrides(arguments.set))
    city.instance(arguments.start, overrides=rules.overrides)  # a bad --set shows at once
    window = start - MEMORY * city.step, until + city.horizon * city.step
    trips, ledger = read_city_trips(city, arguments.trips, reading_options(arguments), *window)
    days, warnings = recorded_days(city, trips, start, until)
    design = Design(policies, arguments.seeds, arguments.sweep_days, rules=rules)
    workers = Workers(arguments.jobs, arguments.scheduler)
    found = evaluate(city, days, design, workers, folder / "journal")
    study = summarise(city, design, found, ledger, warnings)
    inputs = [*city_paths(arguments.city), *arguments.trips]
    write_files(study_files(city, study, found, folder), inputs)
    text = f"{describe_ledgers([ledger])}\n\n{describe_study(study)}\n\nWrote {folder}/report.html."
    return Report(study, text, warnings=study["warnings"])


def _midnights(arguments: Namespace, timezone: str | None) -> tuple[int, int]:
    from pyomo_ev.ingest.clock import parse_period
    from pyomo_ev.steps import DAY

    start, until = parse_period(arguments.start, arguments.until, timezone)
    if start is None or until is None or start % DAY or until % DAY:
        raise InputError("--from and --until take dates without a time: whole days are simulated")
    return start, until
