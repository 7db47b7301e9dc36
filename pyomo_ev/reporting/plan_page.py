"""A plan as one self-contained page, for the person who gives the orders."""

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.instance import Instance
from pyomo_ev.planning.plan import Plan
from pyomo_ev.programs.program import Program
from pyomo_ev.reporting.maps import dispatch_map, has_coordinates, shortage_map
from pyomo_ev.reporting.page import page_text, saved, style
from pyomo_ev.reporting.plan_text import amount


def plan_page(plan: Plan, program: Program, data: Instance) -> str:
    """Return plan.html. For a plan that has no dispatch, it says why."""
    place = {label: n for n, label in enumerate(data.REGIONS)}
    dispatch = plan.records.get("dispatch", [])
    ends = np.array([(place[m["origin"]], place[m["destination"]]) for m in dispatch], int)
    lengths = data.table("distance").at(ends.reshape(-1, 2) @ [len(place), 1])
    orders = [move | {"length": length} for move, length in zip(dispatch, lengths, strict=True)]
    figures, shortages = {}, []
    with style():
        if plan.rounding is not None:
            before, after = _cars_short(plan, program, data)
            figures["dispatch"] = dispatch_map(data, dispatch)
            if before.any() or after.any():
                figures["shortage"] = shortage_map(data, before, after)
            worst_first = np.lexsort((-before, -after))[: np.count_nonzero(before + after)]
            shortages = [(data.REGIONS[n], before[n], after[n]) for n in worst_first]
        drawings = {name: saved(figure, "svg") for name, figure in figures.items()}
    return page_text(
        "plan.html",
        drawings,
        plan=plan,
        program=program,
        horizon=data.horizon,
        orders=orders,
        shortages=shortages,
        is_to_scale=has_coordinates(data),
        amount=amount,
    )


def _cars_short(plan: Plan, program: Program, data: Instance) -> tuple[Array, Array]:
    """Return the whole cars that each region lacks in step 1, before the dispatch and after it."""
    needed = np.array([program.cars_needed(r) for r in plan.records["regions"] if r["step"] == 1])
    cars = dict(zip(data.REGIONS, data.vacant.tolist(), strict=True))
    for move in plan.records["dispatch"]:
        if move["kind"] == "vacant":
            cars[move["origin"]] -= move["vehicles"]
            cars[move["destination"]] += move["vehicles"]
    before, after = np.rint(needed - np.array([data.vacant, list(cars.values())])).clip(0)
    return before, after
