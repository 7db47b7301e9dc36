"""Each formulation and solver on the reference files, against their known optima.

python benchmarks/solvers.py [FILE.dat ...]
"""

import json
import sys
from pathlib import Path

import pyomo_ev
from pyomo_ev.reporting.text import table
from pyomo_ev.studies.compare import compare
from pyomo_ev.studies.runner import Workers

REFERENCES = Path(__file__).parent.parent.parent / "shared" / "instances"
TIME_LIMIT = 60


def cell(run, optimum):
    if run["objective"] is None or optimum is None:
        return run["status"]
    error = abs(run["objective"] / optimum - 1)
    return f"{run['seconds']:.2f} s, {error:.0e}" + f" {run['status']}" * (
        run["status"] != "optimal"
    )


def main():
    if not REFERENCES.is_dir():
        sys.exit(f"the reference files in {REFERENCES} are absent: try pyomo-ev compare instead")
    expected = json.loads((REFERENCES / "expected.json").read_text())
    cities = {name: pyomo_ev.read(REFERENCES / name) for name in sys.argv[1:] or expected}
    rows = {}
    for run in compare(cities, ["conic", "sdp", "slack"], [], TIME_LIMIT, Workers()).runs:
        method = f"{run['formulation']} on {run['solver']}"
        optimum = expected[run["instance"]]["robust"]
        rows.setdefault(run["instance"], {})[method] = cell(run, optimum)
    header = "seconds, relative error", *next(iter(rows.values()))
    lines = [(name, *cells.values()) for name, cells in rows.items()]
    print(table(header, lines, "<" * len(header)))


if __name__ == "__main__":
    main()
