"""The `pyomo-ev` command. Each command parses its arguments, calls the library and reports.

Commands import the library when they run, so that none pays for another's dependencies.
"""

from pyomo_ev.cli.main import main

__all__ = ["main"]
