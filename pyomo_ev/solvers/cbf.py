"""The Conic Benchmark Format, version 3."""

from collections.abc import Iterable, Sequence

from pyomo_ev.solvers.compiler import Compiled
from pyomo_ev.solvers.cones import Kind, order
from pyomo_ev.solvers.program import Matrix, Rows


def cbf_text(compiled: Compiled) -> str:
    program = compiled.program
    weights = list(dict.fromkeys(cone.weight for cone in program.cones if cone.weight))
    forms = [("L=", program.zero), ("L+", program.nonnegative)]
    forms += [("Q", cone.rows) for cone in program.cones_of(Kind.SECOND_ORDER)]
    forms += [(f"@{weights.index(c.weight)}:POW", c.rows) for c in program.cones if c.weight]
    blocks = [("L+", program.bound_rows()), *((domain, Rows.of(rows)) for domain, rows in forms)]
    scalar = Matrix.stack(program.width, *(rows for _, rows in blocks))
    domains = [(domain, len(rows.constants)) for domain, rows in blocks if len(rows.constants)]

    semidefinite = program.cones_of(Kind.SEMIDEFINITE)
    matrices = Matrix.stack(program.width, Rows.of([r for cone in semidefinite for r in cone.rows]))
    places = [
        (n, i, j)
        for n, cone in enumerate(semidefinite)
        for i in range(order(len(cone.rows)))
        for j in range(i + 1)
    ]
    powers = [f"2\n{w.numerator}\n{w.denominator - w.numerator}" for w in weights]
    sections = [
        "VER\n3",
        _section("POWCONES", [(power,) for power in powers], f"{len(weights)} {2 * len(weights)}"),
        f"OBJSENSE\n{'MIN' if compiled.sense > 0 else 'MAX'}",
        f"VAR\n{program.width} 1\nF {program.width}",
        _section("PSDCON", [(order(len(cone.rows)),) for cone in semidefinite]),
        _section("CON", domains, f"{scalar.shape[0]} {len(domains)}"),
        _section("OBJACOORD", _nonzero((compiled.sense * program.cost_vector()).tolist())),
        f"OBJBCOORD\n{compiled.sense * program.cost.constant!r}",
        _section("ACOORD", _entries(scalar)),
        _section("BCOORD", _nonzero(scalar.constants.tolist())),
        _section(
            "HCOORD", [(places[r][0], c, *places[r][1:], v) for r, c, v in _entries(matrices)]
        ),
        _section("DCOORD", [(*places[r], v) for r, v in _nonzero(matrices.constants.tolist())]),
    ]
    return "\n\n".join(filter(None, sections)) + "\n"


def _section(keyword: str, rows: Sequence[Sequence[object]], header: str | None = None) -> str:
    lines = [keyword, header or str(len(rows)), *(" ".join(map(str, row)) for row in rows)]
    return "\n".join(lines) if rows else ""


def _nonzero(values: Iterable[float]) -> list[tuple[int, float]]:
    return [(n, value) for n, value in enumerate(values) if value]


def _entries(matrix: Matrix) -> list[tuple[int, int, float]]:
    columns = (part.tolist() for part in (matrix.indices, matrix.columns, matrix.data))
    return sorted(zip(*columns, strict=True))
