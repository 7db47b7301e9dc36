"""Commands that set formulations and solvers side by side."""

import sys
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pyomo_ev.cli.common import (
    Commands,
    Exit,
    Report,
    add_command,
    add_overrides,
    add_workers,
    positive,
    read_instance,
)
from pyomo_ev.errors import Fault, InputError
from pyomo_ev.files import write_files
from pyomo_ev.reporting.text import count, number, scientific, table


def register(commands: Commands) -> None:
    add_command(commands, "solvers", solvers)
    repeated: dict[str, Any] = {"action": "append", "default": []}

    parser = add_command(commands, "validate", validate)
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help=".dat files that make one instance"
    )
    parser.add_argument(
        "-f", "--formulation", **repeated, help="a .py file to test beside the bundled ones"
    )
    parser.add_argument(
        "--time-limit", type=positive, default=120, metavar="S", help="for each solve; default: 120"
    )
    add_overrides(parser)

    parser = add_command(commands, "compare", compare)
    parser.add_argument("files", nargs="+", metavar="FILE", help="each is an instance of its own")
    parser.add_argument("-f", "--formulation", **repeated, help="default: the four bundled ones")
    parser.add_argument("-s", "--solver", **repeated, help="default: ours that can run here")
    parser.add_argument(
        "--time-limit", type=positive, default=120, metavar="S", help="for each solve; default: 120"
    )
    add_overrides(parser)
    add_workers(parser)
    parser.add_argument(
        "--out", metavar="DIR", help="write CSV and a page here; run again to resume"
    )


def solvers(arguments: Namespace) -> Report:
    """Show which solvers can run here, and what each can solve."""
    from pyomo_ev.planning.formulation import BUNDLED, load
    from pyomo_ev.planning.suitability import fits
    from pyomo_ev.solvers.registry import ADAPTERS
    from pyomo_ev.solvers.stock import COMMON, Stock

    ours: list[dict[str, Any]] = [
        {
            "name": name,
            "version": adapter.version(),
            "installed": adapter.is_installed(),
            "available": not adapter.missing(),
            "formulations": [model for model in BUNDLED if fits(load(model), adapter)],
            "note": adapter.missing(),
        }
        for name, adapter in ADAPTERS.items()
    ]
    others = [name for name in COMMON if name not in ADAPTERS and not Stock(name).missing()]
    states = {(True, True): "ready", (True, False): "no licence", (False, False): "not installed"}
    rows = [
        (
            s["name"],
            s["version"] or "–",
            states[s["installed"], s["available"]],
            ", ".join(s["formulations"]),
        )
        for s in ours
    ]
    lines = [table(("solver", "version", "state", "solves"), rows, "<<<<"), ""]
    lines += [s["note"] for s in ours if s["note"]]
    lines.append(
        f"Found through Pyomo: {', '.join(others) or 'none'}. -s takes any name that Pyomo knows.\n"
        "Those see cones as nonlinear algebra, so a linear solver needs --set theta=0."
    )
    return Report({"status": "ok", "solvers": ours, "pyomo_solvers": others}, "\n".join(lines))


def validate(arguments: Namespace) -> Report:
    """Check that the robust formulations agree on an instance."""
    from pyomo_ev.reporting.plan_text import describe_plan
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
        status, exit, text = "infeasible", Exit.INFEASIBLE, f"{text}\n\n{describe_plan(infeasible)}"
    elif not totals["passed"]:
        status, exit = "skipped", Exit.SOLVER
    document = {"status": status, "checks": [*map(asdict, checks)], "warnings": instance.warnings}
    return Report(document, text, exit, instance.warnings)


def compare(arguments: Namespace) -> Report:
    """Run every instance, formulation and solver that fit together."""
    from pyomo_ev.studies import compare as study
    from pyomo_ev.studies.runner import Workers

    files = list(dict.fromkeys(arguments.files))
    names = [Path(file).name for file in files]
    instances, faults = {}, list[Fault]()
    for file, name in zip(files, names if len(set(names)) == len(names) else files, strict=True):
        try:
            instances[name] = read_instance([file], arguments.formulation, arguments.set)
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*dict.fromkeys(faults))
    folder = Path(arguments.out) if arguments.out else None
    workers = Workers(arguments.jobs, arguments.scheduler)
    found = study.compare(
        instances,
        arguments.formulation,
        arguments.solver,
        arguments.time_limit,
        workers,
        folder and folder / "journal",
    )
    statuses = {run["status"] for run in found.runs}
    status, exit = "ok", Exit.DONE
    if found.disagreements:
        status, exit = "disagreement", Exit.DISAGREEMENT
    elif "optimal" not in statuses:
        status, exit = (
            ("infeasible", Exit.INFEASIBLE) if "infeasible" in statuses else ("error", Exit.SOLVER)
        )
    failed = [run for run in found.runs if run["status"] not in ("optimal", "infeasible")]
    warnings = found.warnings + [
        "{instance}: {formulation} on {solver}: {message}".format(**run) for run in failed
    ]
    document = {
        "format": "pyomo-ev comparison",
        "format_version": 1,
        "status": status,
        "runs": found.runs,
        "instances": {name: instance.fingerprint for name, instance in instances.items()},
        "errors": found.disagreements,
        "warnings": warnings,
    }
    text = runs_table(found.runs)
    if folder:
        from pyomo_ev.reporting.comparison import comparison_files

        inputs = [file for instance in instances.values() for file in instance.origin.files]
        write_files(comparison_files(found, instances, document, folder), inputs)
        written = f"{folder / 'runs.csv'} and {folder / 'compare.html'}"
        text += f"\n\nWrote {count(len(found.runs), 'run')} to {written}."
    return Report(document, text, exit, warnings, found.disagreements)


def runs_table(runs: list[dict[str, Any]]) -> str:
    names = "instance", "formulation", "solver", "status"
    rows = [
        (
            *(run[name] for name in names),
            number(run["objective"], 4),
            *(scientific(run[key]) for key in ("gap", "violation")),
            number(run["iterations"], 0),
            *(number(run[key]) for key in ("build_seconds", "solver_seconds")),
        )
        for run in runs
    ]
    return table(
        (*names, "objective", "gap", "violation", "iter", "build s", "solve s"), rows, "<<<<>>>>>>"
    )
