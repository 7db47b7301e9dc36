"""A verified decision, in the user's labels: the tables and summaries of a Plan."""

from collections.abc import Mapping

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.instance import Instance
from pyomo_ev.planning.dispatch import Dispatch
from pyomo_ev.programs.decision import Decision
from pyomo_ev.programs.program import Program
from pyomo_ev.programs.tables import Record, rows_by_cell
from pyomo_ev.programs.verifier import Audit


def flow_records(data: Instance, source: Decision | Dispatch) -> list[Record]:
    """Return a row for each flow. A dispatch is all in one step, so its rows name none."""
    rows = [
        (k + 1, kind, i, j, cars)
        for kind in ("vacant", "low_battery")
        for k, i, j, cars in sorted(zip(*(c.tolist() for c in getattr(source, kind)), strict=True))
    ]
    return [
        ({"step": step} if isinstance(source, Decision) else {})
        | {
            "kind": kind,
            "origin": data.REGIONS[i],
            "destination": data.REGIONS[j],
            "vehicles": cars,
        }
        for step, kind, i, j, cars in sorted(rows, key=lambda row: row[0])
    ]


def region_records(
    data: Instance, program: Program, audit: Audit, own: Mapping[str, Array]
) -> list[Record]:
    """Return a row for each step and region, with the program's columns."""
    station = np.where(data.ports > 0, 1, np.nan)
    values = {
        "vacant": audit.vacant,
        "available": audit.available,
        "low_battery": audit.low_battery,
        "arrivals": audit.arrivals * station,
        "scarcity": audit.scarcity * station,
        **own,
    }
    return rows_by_cell(data, {name: values[name] for name in program.columns})


def rounding_record(dispatch: Dispatch) -> Record:
    return {
        "cost": sum(dispatch.extra_cost.values()),
        "terms": dispatch.extra_cost,
        "largest_shift": dispatch.largest_shift,
    }
