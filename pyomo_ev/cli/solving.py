"""Commands that solve one instance."""

from argparse import ArgumentParser, Namespace
from contextlib import suppress
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING, Any

from pyomo_ev.cli.common import (
    Commands,
    Exit,
    Report,
    add_command,
    add_overrides,
    assignment,
    overrides,
    positive,
)

if TYPE_CHECKING:
    from pyomo_ev import Instance, Plan


def register(commands: Commands) -> None:
    parser = add_command(commands, "demo", demo)
    parser.add_argument("--out", metavar="DIR", help="write the plan's files here")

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


def demo(arguments: Namespace) -> Report:
    """Solve a small bundled city."""
    import pyomo_ev

    plan = pyomo_ev.solve(pyomo_ev.read("riverside"))
    if arguments.out:
        plan.save(arguments.out)
    return _report(plan)


def solve(arguments: Namespace) -> Report:
    """Say which cars to send where."""
    from pyomo_ev import Planner

    planner = Planner(
        arguments.formulation,
        arguments.solver,
        time_limit=arguments.time_limit,
        options={name: _option_value(text) for name, text in arguments.option},
        log=arguments.log,
    )
    start = perf_counter()
    instance = _read(arguments)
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


def _read(arguments: Namespace) -> "Instance":
    from pyomo_ev.instance import read
    from pyomo_ev.planning.formulation import load

    own = load(arguments.formulation).declarations
    return read(*arguments.files, own=own, overrides=overrides(arguments))


def _report(plan: "Plan", everything: bool = False) -> Report:
    from pyomo_ev.reporting.plan_text import describe_plan

    exit = {"optimal": Exit.DONE, "infeasible": Exit.INFEASIBLE}.get(plan.status, Exit.SOLVER)
    errors = [] if plan.diagnosis else plan.errors
    return Report(plan.to_dict(), describe_plan(plan, everything), exit, plan.warnings, errors)


def _option_value(text: str) -> Any:
    for convert in (int, float):
        with suppress(ValueError):
            return convert(text)
    return {"true": True, "false": False}.get(text.lower(), text)
