"""`pyomo-ev solve`: from an instance to a dispatch."""

from argparse import Namespace
from dataclasses import replace
from time import perf_counter

import pyomo_ev
from pyomo_ev.cli.common import (
    Commands,
    Exit,
    Report,
    add_command,
    add_instance_arguments,
    assignment,
    positive,
    read_instance,
)


def register(commands: Commands) -> None:
    parser = add_command(commands, "solve", solve)
    add_instance_arguments(parser)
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


def _report(plan: "pyomo_ev.Plan", everything: bool = False) -> Report:
    from pyomo_ev.reporting.plan_text import describe_plan

    exit = {"optimal": Exit.DONE, "infeasible": Exit.INFEASIBLE}.get(plan.status, Exit.SOLVER)
    errors = [] if plan.diagnosis else plan.errors
    return Report(plan.to_dict(), describe_plan(plan, everything), exit, plan.warnings, errors)
