"""Put new numbers into a model that is already built, as each step of a receding horizon does.

Its sets and variables stay, and so do the constraints that depend on the map alone. All other
rules are run again. They read their numbers from `m.instance`, since a scalar Param never changes.
"""

from collections.abc import Callable

from pyomo.core import BuildAction, Constraint
from pyomo.core.base.expression import ScalarExpression

from pyomo_ev.components.data import Expression, Model
from pyomo_ev.instance import Instance


class Action(BuildAction):
    """A BuildAction that `renew` runs again."""

    def __init__(self, rule: Callable[[Model], None]) -> None:
        super().__init__(rule=rule)
        self.rule = rule


class Cost(ScalarExpression):
    """A term of the objective, which `renew` states again."""

    def __init__(self, rule: Callable[[Model], Expression]) -> None:
        super().__init__(rule=rule)
        self.rule = rule


def renew(model: Model, instance: Instance) -> None:
    """Make `model` the model of `instance`, which must give it the same sets and bounds."""
    model.instance = instance
    for part in model.component_map().values():
        if isinstance(part, Action):
            part.rule(model)
        elif isinstance(part, Cost):
            part.set_value(part.rule(model))
        elif part.ctype is Constraint and part.name not in model.lasting_constraints:
            for index, member in part.items():
                member.set_value(part.rule(model, index))
