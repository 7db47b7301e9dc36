"""The objective."""

from pyomo.core import Objective

from pyomo_ev.components.expressions import Expression, Model


def minimise_total_cost(model: Model) -> None:
    """Minimise the sum of the program's terms: driving (3), station utilisation (6), and so on."""
    model.total_cost = Objective(rule=_total_cost)


def _total_cost(m: Model) -> Expression:
    return sum(getattr(m, f"{term}_cost") for term in m.terms)
