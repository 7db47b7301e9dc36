"""Commands that solve one instance."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

from pyomo_ev.cli.common import (
    Commands,
    Exit,
    Report,
    add_command,
    add_overrides,
    assignment,
    positive,
    read_instance,
)

if TYPE_CHECKING:
    from pyomo_ev import Plan


def register(commands: Commands) -> None:
    parser = add_command(commands, "solve", solve)
    _add_instance(parser)
    parser.add_argument("-s", "--solver", help="default: one that suits the formulation")
    parser.add_argument("--time-limit", type=positive, metavar="S", help="seconds for the solver")
    parser.add_argument(
        "--option",
        action="append",
        default=[],
        type=assignment,
        metavar="NAME=VALUE",
        help="pass an option to the solver",
    )
    parser.add_argument("--log", action="store_true", help="show the solver's own output")
    parser.add_argument("--all", action="store_true", help="list every region")
    parser.add_argument("--out", metavar="DIR", help="write plan.json and CSV files here")

    parser = add_command(commands, "export", export)
    _add_instance(parser)
    parser.add_argument(
        "--out", required=True, metavar="MODEL", help="ends in .cbf, or in .nl for slack"
    )


def export(arguments: Namespace) -> Report:
    """Write the model as a file for other solvers."""
    from pyomo_ev.planning import export
    from pyomo_ev.planning.formulation import load

    instance = read_instance(arguments.files, [arguments.formulation], arguments.set)
    export.export(instance, load(arguments.formulation), Path(arguments.out))
    document = {"status": "ok", "file": arguments.out, "warnings": instance.warnings}
    return Report(document, f"Wrote {arguments.out}.", warnings=instance.warnings)


def solve(arguments: Namespace) -> Report:
    """Say which cars to send where."""
    from pyomo_ev import Planner
    from pyomo_ev.solvers.adapter import option_value

    planner = Planner(
        arguments.formulation,
        arguments.solver,
        time_limit=arguments.time_limit,
        options={name: option_value(text) for name, text in arguments.option},
        log=arguments.log,
    )
    start = perf_counter()
    instance = read_instance(arguments.files, [arguments.formulation], arguments.set)
    read = perf_counter() - start
    plan = planner.solve(instance)
    plan = replace(plan, seconds=plan.seconds | {"read": read, "total": perf_counter() - start})
    # A solver that gave no answer should not cost the user an earlier one.
    if not arguments.out or (plan.objective is None and plan.status != "infeasible"):
        return _report(plan, arguments.all)
    plan.save(arguments.out, inputs=instance.origin.files)
    report = _report(plan, arguments.all)
    return replace(report, text=f"{report.text}\nWrote plan.json and CSV files to {arguments.out}.")


def _add_instance(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help=".dat files that make one instance, or a bundled name",
    )
    parser.add_argument(
        "-f",
        "--formulation",
        default="conic",
        help="nominal, slack, conic (default), sdp or a .py file",
    )
    add_overrides(parser)


def _report(plan: "Plan", everything: bool = False) -> Report:
    from pyomo_ev.reporting.plan_text import describe_plan

    exit = {"optimal": Exit.DONE, "infeasible": Exit.INFEASIBLE}.get(plan.status, Exit.SOLVER)
    errors = [] if plan.diagnosis else plan.errors
    return Report(plan.to_dict(), describe_plan(plan, everything), exit, plan.warnings, errors)
