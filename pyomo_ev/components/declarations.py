"""What the pieces of a model declare about it, so that nothing is guessed from a name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from pyomo_ev.components.expressions import Model
from pyomo_ev.instance import Instance
from pyomo_ev.solvers.cones import Kind


@dataclass(frozen=True)
class Needs:
    """What a solver must be able to take."""

    cones: frozenset[Kind] = frozenset()
    nonlinear: bool = False  # whether there is algebra that is neither linear nor a cone
    semidefinite_order: Callable[[Instance], int] | None = None


def declare_program(model: Model, program: Any, terms: tuple[str, ...]) -> None:
    """Say which program the model states, by a bundled one's name or as a `Program`."""
    model.program, model.terms = program, terms


def declare_needs(model: Model, *cones: Kind, **others: Any) -> None:
    """Add to what the model needs of a solver."""
    model.needs = replace(needs_of(model), cones=needs_of(model).cones | set(cones), **others)


def needs_of(model: Model) -> Needs:
    return getattr(model, "needs", Needs())
