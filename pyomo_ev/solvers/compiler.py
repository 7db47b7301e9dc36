"""Compile any Pyomo model with linear constraints and declared cones to a conic program."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import (
    Block,
    BuildAction,
    BuildCheck,
    Constraint,
    Expression,
    ExternalFunction,
    Objective,
    Param,
    RangeSet,
    Set,
    SetOf,
    Suffix,
    Var,
    value,
)
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.var import VarData
from pyomo.core.expr import (
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.repn import generate_standard_repn

from pyomo_ev.arrays import Array
from pyomo_ev.errors import SolverError
from pyomo_ev.solvers.cones import ConeInequality, Kind
from pyomo_ev.solvers.program import Affine, Cone, ConicProgram

Model = Any

_NUMBERS: frozenset[Any] = frozenset({float, int})
_UNDERSTOOD = {Block, BuildAction, BuildCheck, Constraint, Expression, ExternalFunction, Objective}
_UNDERSTOOD |= {Param, RangeSet, Set, SetOf, Suffix, Var}


class UnreadableError(Exception):
    """An expression is beyond a solver. The message goes on from its constraint's name."""


class Columns:
    """Numbers a model's free variables as it meets them, and reads affine expressions."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self._column: dict[int, int] = {}

    def of(self, variable: Any) -> int:
        column = self._column.get(id(variable))
        if column is None:
            column = self._column[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column

    def affine(self, expression: Any) -> Affine:
        """Sums of terms are nearly all of a large model, and are read directly, at twice the
        speed of Pyomo's general walker. The rest is left to that."""
        columns: list[int] = []
        coefficients: list[float] = []
        known, constant = self._column, 0.0
        sums: list[tuple[float, Sequence[Any]]] = [(1.0, (expression,))]
        for scale, terms in sums:
            for node in terms:
                kind = node.__class__
                if kind is MonomialTermExpression:
                    factor, variable = node.args
                    factor = scale * (factor if type(factor) in _NUMBERS else value(factor))
                elif kind is VarData:
                    factor, variable = scale, node
                elif kind in _NUMBERS:
                    constant += scale * node
                    continue
                elif inner := _scaled_sum(node):
                    sums.append((scale * inner[0], inner[1]))
                    continue
                else:
                    form = self.general(node).times(scale)
                    columns += form.columns
                    coefficients += form.coefficients
                    constant += form.constant
                    continue
                if variable.fixed:
                    constant += factor * value(variable)
                else:
                    column = known.get(id(variable))
                    columns.append(self.of(variable) if column is None else column)
                    coefficients.append(factor)
        return Affine(columns, coefficients, float(constant))

    def general(self, node: Any) -> Affine:
        form = generate_standard_repn(node, quadratic=False)
        if not form.is_linear():
            raise UnreadableError("is neither linear nor a declared cone of linear terms")
        return Affine(
            [*map(self.of, form.linear_vars)], [*map(float, form.linear_coefs)], form.constant
        )

    def bounds(self) -> tuple[Array, Array]:
        """Every variable's lower and upper bound."""
        for variable in {id(v.domain): v for v in self.variables}.values():
            if not variable.is_continuous():
                raise SolverError("unsupported", f"the variable {variable.name} is not continuous")
        lower, upper = np.array([v.bounds for v in self.variables], float).reshape(-1, 2).T
        return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)

    def units(self, model: Model) -> Array:
        """Every variable's typical size, from Pyomo's `scaling_factor` suffix."""
        suffix = model.component("scaling_factor")
        factors = (
            {id(part): factor for part, factor in suffix.items()}
            if isinstance(suffix, Suffix)
            else {}
        )
        found = (
            factors.get(id(v)) or factors.get(id(v.parent_component()), 1) for v in self.variables
        )
        return 1 / np.abs(np.fromiter(found, float))

    def load(self, values: Array) -> None:
        for variable, number in zip(self.variables, values.tolist(), strict=False):
            variable.set_value(number, skip_validation=True)


def _scaled_sum(node: Any) -> tuple[float, Sequence[Any]] | None:
    """A number and some terms, if the node is just that number times their sum."""
    if isinstance(node, SumExpression | ExpressionData):
        return 1.0, node.args
    if isinstance(node, NegationExpression):
        return -1.0, node.args
    if isinstance(node, ProductExpression) and node.arg(0).__class__ in _NUMBERS:
        return node.arg(0), node.args[1:]
    return None


@dataclass(frozen=True)
class Compiled:
    """A model's program, and the way back from the program's solution."""

    program: ConicProgram
    columns: Columns
    sense: int  # 1 to minimise, −1 to maximise
    sources: list[tuple[Any, int]]  # of each linear row: its constraint, and its sign

    def objective(self, point: Array) -> float:
        columns, coefficients, constant = self.program.cost
        return self.sense * float(point[columns] @ coefficients + constant)

    def duals(self, multipliers: Array) -> dict[Any, float]:
        """For each linear constraint, the objective's derivative by its right-hand side."""
        duals: dict[Any, float] = {}
        for (constraint, sign), multiplier in zip(self.sources, multipliers.tolist(), strict=False):
            duals[constraint] = duals.get(constraint, 0.0) + self.sense * sign * multiplier
        return duals


def the_objective(model: Model) -> Any:
    """The model's objective, or None, once it is sure that nothing in it would be passed over."""
    for ctype in model.collect_ctypes(active=True) - _UNDERSTOOD:
        for component in model.component_objects(ctype, active=True):
            cause = f"{component.name} is a {ctype.__name__}, which this solver cannot take"
            raise SolverError("unsupported", cause)
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise SolverError("unsupported", f"the model has several active objectives: {names}")
    return objectives[0] if objectives else None


def declared_cones(model: Model) -> dict[Kind, str]:
    """Each kind of cone in the model, with the name of a constraint that declares it."""
    found: dict[Kind, str] = {}
    for constraint in model.component_data_objects(Constraint, active=True):
        if isinstance(constraint.expr, ConeInequality) and constraint.expr.kind not in found:
            found[constraint.expr.kind] = constraint.parent_component().name
    return found


def compile_model(model: Model) -> Compiled:
    """The model in standard conic form. SolverError names the first thing that is not conic."""
    columns, objective = Columns(), the_objective(model)
    sense = 1 if objective is None else int(objective.sense)
    zero: list[tuple[Affine, Any, int]] = []
    nonnegative: list[tuple[Affine, Any, int]] = []
    cones, component = [], objective
    try:
        cost = columns.affine(0 if objective is None else objective.expr).times(sense)
        for component in model.component_data_objects(Constraint, active=True):
            if isinstance(cone := component.expr, ConeInequality):
                cones.append(Cone(cone.kind, [*map(columns.affine, cone.members)], cone.weight))
                continue
            row, lower, upper = bounded_row(component, columns)
            if lower == upper:
                zero.append((row.shifted(-lower), component, 1))
                continue
            if lower > -math.inf:
                nonnegative.append((row.shifted(-lower), component, 1))
            if upper < math.inf:
                nonnegative.append((row.shifted(-upper).times(-1), component, -1))
    except UnreadableError as error:
        role = "objective" if component is objective else "constraint"
        raise SolverError("unsupported", f"the {role} {component.name} {error}") from None
    lower_bounds, upper_bounds = columns.bounds()
    rows = [[row for row, _, _ in block] for block in (zero, nonnegative)]
    program = ConicProgram(
        lower_bounds, upper_bounds, columns.units(model), cost, rows[0], rows[1], cones
    )
    return Compiled(program, columns, sense, [(c, sign) for _, c, sign in zero + nonnegative])


def bounded_row(constraint: Any, columns: Columns) -> tuple[Affine, float, float]:
    """A constraint's body, and its two bounds."""
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    return (
        columns.affine(body),
        -math.inf if lower is None else lower,
        math.inf if upper is None else upper,
    )
