"""Power cones as towers of second-order cones, on which interior-point solvers do not stall."""

from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import count

import numpy as np

from pyomo_ev.solvers.cones import Kind
from pyomo_ev.solvers.program import Affine, Cone, ConicProgram


def without_power_cones(program: ConicProgram) -> ConicProgram:
    """An equivalent program, in which the old variables and linear rows keep their places."""
    columns = count(program.width)
    cones = [cone for cone in program.cones if cone.kind is not Kind.POWER]
    for cone in program.cones_of(Kind.POWER):
        cones += _tower(cone, columns)
    free = np.full(next(columns) - program.width, np.inf)
    lower, upper = np.append(program.lower, -free), np.append(program.upper, free)
    unit = np.append(program.unit, np.ones(len(free)))
    return replace(program, lower=lower, upper=upper, unit=unit, cones=cones)


@cache
def geometric_means(weight: Fraction) -> tuple[tuple[int, int, int], ...]:
    """Return triples (a, b, mean), whose cones mean² ≤ ab together say x^w y^(1 − w) ≥ z ≥ 0.

    The numbers 0, 1 and 2 stand for x, y and z. Each triple but the last has a new mean: 3, 4, ….

    x^p y^q ≥ z^(p+q) is x^p y^q z^r ≥ z^(2^m), for the r that fills up a power of two.
    Two of three such exponents are odd. Replacing those two factors with their geometric mean
    makes all exponents even, so that they can be halved: one cone for each binary digit.
    """
    p, whole = weight.as_integer_ratio()
    total = 1 << (whole - 1).bit_length()
    factors = [(p, 0), (whole - p, 1), (total - whole, 2)]
    triples: list[tuple[int, int, int]] = []
    while total > 1:
        (few, a), (many, b) = sorted((f for f in factors if f[0] % 2), key=lambda f: f[0])
        mean = 2 if total == 2 else 3 + len(triples)
        triples.append((a, b, mean))
        even = [*(f for f in factors if f[0] % 2 == 0), (many - few, b), (2 * few, mean)]
        factors, total = [(power // 2, factor) for power, factor in even if power], total // 2
    return tuple(triples)


def _tower(cone: Cone, columns: "count[int]") -> list[Cone]:
    (x, y, z), tower = cone.rows, []
    if z.columns or z.constant < 0:
        size = Affine([next(columns)], [1.0])
        tower.append(Cone(Kind.SECOND_ORDER, [size, z]))
        z = size
    triples = geometric_means(cone.weight)
    members = [x, y, z, *(Affine([next(columns)], [1.0]) for _ in triples[1:])]
    for a, b, mean in (map(members.__getitem__, triple) for triple in triples):
        tower.append(Cone(Kind.SECOND_ORDER, [a.plus(b), a.plus(b.times(-1)), mean.times(2)]))
    return tower
