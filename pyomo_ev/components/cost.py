"""The objective."""

from pyomo.core import Objective

from pyomo_ev.components.data import Model


def minimise_total_cost(model: Model) -> None:
    """Driving (3), plus station utilisation (6), plus the band's penalty, plus queues."""
    model.total_cost = Objective(
        rule=lambda m: m.distance_cost + m.utilisation_cost + m.band_cost + m.queue_cost
    )
