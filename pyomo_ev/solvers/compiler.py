"""Compile a Pyomo model of linear constraints, cones and convex quadratics to a conic program."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint, Objective, Suffix, value
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.var import VarData
from pyomo.core.expr import (
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
    is_fixed,
)
from pyomo.repn import generate_standard_repn

from pyomo_ev.arrays import Array
from pyomo_ev.errors import SolverError
from pyomo_ev.solvers.cones import ConeInequality, Kind, declared_cone
from pyomo_ev.solvers.conic_form import ConicForm, NotConicError, UnreadableError
from pyomo_ev.solvers.convex import conic_form
from pyomo_ev.solvers.kernel import is_kernel_cone, kernel_cone_form
from pyomo_ev.solvers.program import Affine, Cone, ConicProgram

Model = Any

_NUMBERS: frozenset[Any] = frozenset({float, int})
# The types of component that are either read, or add nothing to the problem, in both layers.
_UNDERSTOOD = {"Block", "Constraint", "Expression", "Objective", "Param", "Suffix", "Var"}
_UNDERSTOOD |= {"IBlock", "IConstraint", "IExpression", "IObjective", "IParameter", "ISuffix"}
_UNDERSTOOD |= {"IVariable", "BooleanVar", "BuildAction", "BuildCheck", "ExternalFunction"}
_UNDERSTOOD |= {"ContinuousSet", "Port", "RangeSet", "Set", "SetOf"}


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
        try:
            form = generate_standard_repn(node, quadratic=False)
        except ValueError:  # a node that Pyomo's walker does not know, or a missing value
            if is_fixed(node):
                return Affine([], [], value(node))
            raise NotConicError from None
        if not form.is_linear():
            raise NotConicError
        return Affine(
            [*map(self.of, form.linear_vars)], [*map(float, form.linear_coefs)], form.constant
        )

    def bounds(self) -> tuple[Array, Array]:
        """Every variable's lower and upper bound."""
        by_domain = {id(v.domain if isinstance(v, VarData) else v): v for v in self.variables}
        for variable in by_domain.values():
            if not variable.is_continuous():
                raise SolverError("unsupported", f"the variable {variable.name} is not continuous")
        lower, upper = np.array([v.bounds for v in self.variables], float).reshape(-1, 2).T
        return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)

    def units(self, model: Model) -> Array:
        """Every variable's typical size, from Pyomo's `scaling_factor` suffix."""
        factors = {
            id(part): factor
            for suffix in reversed(list(model.component_objects(Suffix, active=True)))
            if suffix.local_name == "scaling_factor"
            for part, factor in suffix.items()
        }
        found = (
            factors.get(id(v))
            or factors.get(id(v.parent_component() if isinstance(v, VarData) else v.parent), 1)
            for v in self.variables
        )
        return 1 / np.abs(np.fromiter(found, float))

    def by_variable(self, numbers: Array) -> Any:
        """Map the model's variables to their numbers, and leave out those that we have added."""
        pairs = zip(self.variables, numbers.tolist(), strict=False)
        return ComponentMap(
            (v, n) for v, n in pairs if not isinstance(v, VarData) or v.parent_block() is not None
        )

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
    slopes: dict[Any, Affine]  # of a constraint by its row, where the row is a root of it

    def objective(self, point: Array) -> float:
        return self.sense * self.program.cost.at(point)

    def duals(self, multipliers: Array, point: Array) -> dict[Any, float]:
        """For each constraint with a row, the objective's derivative by its right-hand side."""
        duals: dict[Any, float] = {}
        for (constraint, sign), multiplier in zip(self.sources, multipliers.tolist(), strict=False):
            duals[constraint] = duals.get(constraint, 0.0) + self.sense * sign * multiplier
        for constraint, slope in self.slopes.items():
            dual = duals.pop(constraint, None)
            if dual is not None and slope.at(point) > 0:  # at a cone's tip there is no derivative
                duals[constraint] = dual / slope.at(point)
        return duals

    def reduced_costs(self, multipliers: Array) -> Any:
        """For each variable, the objective's derivative by the bound that it rests on."""
        bounds = self.program.bound_rows()
        prices = multipliers[len(self.sources) :][: len(bounds.constants)] * bounds.value
        costs = self.sense * np.bincount(bounds.column, prices, self.program.width)
        return self.columns.by_variable(costs)


def the_objective(model: Model) -> Any:
    """The model's objective, or None, once it is sure that nothing in it would be passed over."""
    if not getattr(model, "is_constructed", lambda: True)():
        cause = "the model is abstract: construct it with create_instance() first"
        raise SolverError("unsupported", cause)
    for ctype in (c for c in model.collect_ctypes(active=True) if c.__name__ not in _UNDERSTOOD):
        for component in model.component_objects(ctype, active=True):
            kind = {"ISOS": "SOSConstraint"}.get(ctype.__name__, ctype.__name__)
            cause = f"{component.name} is a {kind}, which this solver cannot take"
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
        if (cone := declared_cone(constraint)) is not None and cone.kind not in found:
            found[cone.kind] = constraint.parent_component().name
    return found


def compile_model(model: Model, cone_duals: bool = False) -> Compiled:
    """Return the model in standard conic form. SolverError names what is not conic.

    With `cone_duals`, each declared cone also gets a linear row, whose multiplier is its dual.
    """
    reader, objective = _Reader(), the_objective(model)
    sense = 1 if objective is None else int(objective.sense)
    columns, component = reader.columns, objective
    try:
        cost = reader.cost(0 if objective is None else objective.expr, sense)
        for component in model.component_data_objects(Constraint, active=True):
            if not cone_duals and (cone := declared_cone(component)) is not None:
                reader.add_cone(cone)
            else:
                reader.add_constraint(component)
    except (UnreadableError, ValueError, ArithmeticError) as error:
        role = "objective" if component is objective else "constraint"
        cause = error if isinstance(error, UnreadableError) else f"cannot be evaluated: {error}"
        raise SolverError("unsupported", f"the {role} {component.name} {cause}") from None
    if not (columns.variables and (reader.nonnegative or reader.cones)):
        # Some solvers crash without a variable or without an inequality.
        columns.of(idle := ConicForm().new_variable())
        idle.bounds = 0, 1
    zero, nonnegative = ([row for row, _, _ in rows] for rows in (reader.zero, reader.nonnegative))
    program = ConicProgram(
        *columns.bounds(),
        reader.units(model),
        cost,
        zero,
        nonnegative,
        reader.cones,
        reader.squares,
    )
    sources = [(constraint, sign) for _, constraint, sign in reader.zero + reader.nonnegative]
    return Compiled(program, columns, sense, sources, reader.slopes)


class _Reader:
    """Collects a model's rows, each with its constraint and sign, and its cones."""

    def __init__(self) -> None:
        self.columns = Columns()
        self.zero: list[tuple[Affine, Any, int]] = []
        self.nonnegative: list[tuple[Affine, Any, int]] = []
        self.cones: list[Cone] = []
        self.squares: list[int] = []
        self.slopes: dict[Any, Affine] = {}
        self._new_columns: list[tuple[Affine, set[int]]] = []  # with the row that they are in

    def cost(self, expression: Any, sense: int) -> Affine:
        try:
            return self.columns.affine(expression).times(sense)
        except NotConicError:
            return self._add_form(conic_form(sense * expression, is_constraint=False))

    def add_cone(self, cone: ConeInequality) -> None:
        self.cones.append(Cone(cone.kind, [*map(self.columns.affine, cone.members)], cone.weight))

    def add_constraint(self, constraint: Any) -> None:
        if is_kernel_cone(constraint):
            self._add_form(kernel_cone_form(constraint))
            return
        lower, body, upper = bounded_body(constraint)
        try:
            row = self.columns.affine(body)
        except NotConicError:
            for sign, bound in (1, lower), (-1, upper):
                if math.isfinite(bound):
                    form = conic_form(sign * (bound - body), is_constraint=True)
                    self.nonnegative.append((self._add_form(form).times(-1), constraint, sign))
                    self.slopes[constraint] = self.columns.affine(form.slope)
            return
        if lower == upper:
            self.zero.append((row.shifted(-lower), constraint, 1))
            return
        if lower > -math.inf:
            self.nonnegative.append((row.shifted(-lower), constraint, 1))
        if upper < math.inf:
            self.nonnegative.append((row.shifted(-upper).times(-1), constraint, -1))

    def units(self, model: Model) -> Array:
        """The model's own units. A new variable is as large as the others in its row."""
        unit = self.columns.units(model)
        for row, new in self._new_columns:
            terms = [*zip(row.columns, map(abs, row.coefficients), strict=True)]
            size = max((factor * unit[n] for n, factor in terms if n not in new), default=0)
            for column, factor in terms:
                if size and column in new and column not in self.squares:
                    unit[column] = size / factor
        return unit

    def _add_form(self, form: ConicForm) -> Affine:
        for cone in form.cones:
            self.add_cone(cone)
        row = self.columns.affine(form.row)
        self.squares += map(self.columns.of, form.squares)
        self._new_columns.append((row, {*map(self.columns.of, form.variables)}))
        return row


def bounded_body(constraint: Any) -> tuple[float, Any, float]:
    """Return a constraint's lower bound, its body and its upper bound."""
    if constraint._linear_canonical_form:  # a row of a matrix
        lower, upper = (b if b is None else value(b) for b in (constraint.lower, constraint.upper))
        body = constraint.body
    else:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    return -math.inf if lower is None else lower, body, math.inf if upper is None else upper
