"""`pyomo-ev validate`: test the formulations of a program against each other."""

import sys
from argparse import Namespace
from dataclasses import asdict

from pyomo_ev.cli.common import (
    Commands,
    Exit,
    Report,
    add_command,
    add_overrides,
    positive,
    read_instance,
)
from pyomo_ev.reporting.text import table


def register(commands: Commands) -> None:
    parser = add_command(commands, "validate", validate)
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help=".dat files that make one instance")
    add("-f", "--formulation", action="append", default=[], help="a .py file to test as well")
    add("--time-limit", type=positive, default=120, metavar="S", help="for a solve; default: 120")
    add_overrides(parser)


def validate(arguments: Namespace) -> Report:
    """Check that a program's formulations agree on an instance."""
    from pyomo_ev.reporting.plan_text import describe_diagnosis
    from pyomo_ev.studies import validate as study

    instance = read_instance(arguments.files, arguments.formulation, arguments.set)
    checks, infeasible = study.validate(
        instance,
        arguments.formulation,
        arguments.time_limit,
        lambda step: print(f"{step} …", file=sys.stderr),
    )
    marks = {"passed": "ok", "failed": "FAILED", "skipped": "skipped"}
    totals = {status: sum(check.status == status for check in checks) for status in marks}
    text = table((), [(marks[check.status], check.name, check.detail) for check in checks], "<<<")
    text += "\n\n" + ", ".join(f"{total} {status}" for status, total in totals.items())
    status, exit = "passed", Exit.DONE
    if totals["failed"]:
        status, exit = "failed", Exit.DISAGREEMENT
    elif infeasible:
        status, exit, text = (
            "infeasible",
            Exit.INFEASIBLE,
            f"{text}\n\n{describe_diagnosis(infeasible)}",
        )
    elif not totals["passed"]:
        status, exit = "skipped", Exit.SOLVER
    document = {"status": status, "checks": [*map(asdict, checks)], "warnings": instance.warnings}
    return Report(document, text, exit, instance.warnings)
