"""A plan, as an operator reads it."""

from collections import defaultdict

from pyomo_ev.errors import count
from pyomo_ev.planning.plan import Plan, Record
from pyomo_ev.programs.program import Program, Shown
from pyomo_ev.reporting.text import number, table

_REGIONS_SHOWN = 12


def describe_plan(plan: Plan, program: Program, everything: bool = False) -> str:
    """Summarise a plan. Without `everything`, only the regions that matter most are listed."""
    if plan.diagnosis:
        return describe_diagnosis(plan.diagnosis, everything)
    if plan.objective is None:
        return ""
    parts = [_headline(plan), _costs(plan, program)]
    if plan.rounding is not None:
        parts += [_regions(plan, program, everything), *_dispatch(plan), _rounding(plan.rounding)]
    return "\n\n".join(parts)


def _headline(plan: Plan) -> str:
    gap = "" if plan.gap is None else f", gap {plan.gap:.0e}"
    verdict = "Verified" if plan.rounding is not None else "NOT verified"
    return (
        f"{plan.status.capitalize()}: {plan.formulation} on {plan.solver}, "
        f"{plan.seconds['total']:.2f} s. "
        f"{verdict}: largest violation {plan.max_violation:.0e}{gap}."
    )


def _costs(plan: Plan, program: Program) -> str:
    rows = [(name, number(cost)) for name, cost in [*plan.terms.items(), ("total", plan.objective)]]
    steps = max(row["step"] for row in plan.records["regions"])
    text = f"Cost over {count(steps, 'step')}\n{table((), rows, '<>')}"
    return "\n".join([text, *(program.remarks(plan.certificate) if plan.certificate else ())])


def _regions(plan: Plan, program: Program, everything: bool) -> str:
    now = [row for row in plan.records["regions"] if row["step"] == 1]
    title = "Regions in step 1"
    if len(now) > _REGIONS_SHOWN and not everything:
        title += f": the {_REGIONS_SHOWN} of {len(now):,} {program.most_urgent} (--all for all)"
        now = sorted(now, key=program.urgency, reverse=True)[:_REGIONS_SHOWN]
    rows = [(row["region"], *(_cell(row, column) for column in program.shown)) for row in now]
    header = "region", *(column.header for column in program.shown)
    return f"{title}\n{table(header, rows, '<' + '>' * len(program.shown))}"


def _cell(row: Record, column: Shown) -> str:
    content = column.content
    return content(row) if callable(content) else number(row[content], column.digits)


def _dispatch(plan: Plan) -> list[str]:
    sections = []
    for kind, title in (("vacant", "vacant car"), ("low_battery", "low-battery car")):
        moves = [row for row in plan.records["dispatch"] if row["kind"] == kind]
        by_origin = defaultdict(list)
        for move in moves:
            stays = move["origin"] == move["destination"]
            place = "charge here" if stays else f"to {move['destination']}"
            by_origin[move["origin"]].append(f"{move['vehicles']:,} {place}")
        head = f"Send {count(sum(move['vehicles'] for move in moves), title)}"
        rows = [(f"from {origin}", ", ".join(places)) for origin, places in by_origin.items()]
        sections.append(f"{head}\n{table((), rows, '<<')}" if rows else f"Send no {title}s")
    return sections


def _rounding(rounding: Record) -> str:
    text = (
        f"Whole cars change the cost of step 1 by {number(rounding['cost'], sign='+')}, "
        f"and no region by more than {rounding['largest_shift']:.2f} cars."
    )
    if rounding.get("cars_outside_band", 0) > 0.005:
        text += f"\nThey miss the hard band by at most {rounding['cars_outside_band']:.2f} cars."
    return text


def amount(cars: float | None) -> str:
    return f"{cars:.2g}" if cars and cars < 0.1 else number(cars, 1)


def describe_diagnosis(diagnosis: Record, everything: bool = False) -> str:
    cells = diagnosis["cells"] if everything else diagnosis["cells"][: 2 * _REGIONS_SHOWN]
    rows = [
        (c["step"], c["region"], c["problem"], amount(c["cars"]), number(c["available"], 1))
        for c in cells
    ]
    hidden = len(diagnosis["cells"]) - len(cells)
    return "\n".join(
        [
            f"Infeasible: {diagnosis['cause']}.\n",
            table(("step", "region", "problem", "by cars", "cars there"), rows, "><<>>"),
            *([f"  and {hidden:,} more (--all lists them)"] if hidden else []),
            "\nAny one of these mends it:",
            *(f"  {remedy}" for remedy in diagnosis["remedies"]),
        ]
    )
