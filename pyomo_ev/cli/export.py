"""`pyomo-ev export`: a model as a file for other solvers."""

from argparse import Namespace
from pathlib import Path

from pyomo_ev.cli.common import (
    Commands,
    Report,
    add_command,
    add_instance_arguments,
    chosen_formulation,
    read_instance,
)


def register(commands: Commands) -> None:
    parser = add_command(commands, "export", export)
    add_instance_arguments(parser)
    parser.add_argument(
        "--out", required=True, metavar="MODEL", help="ends in .cbf, or in .nl for slack"
    )


def export(arguments: Namespace) -> Report:
    """Write the model as a file for other solvers."""
    from pyomo_ev.planning import export

    instance = read_instance(arguments.files, [arguments.formulation], arguments.set)
    export.export(instance, chosen_formulation(arguments, instance), Path(arguments.out))
    document = {"status": "ok", "file": arguments.out, "warnings": instance.warnings}
    return Report(document, f"Wrote {arguments.out}.", warnings=instance.warnings)
