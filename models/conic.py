"""The robust program (13), with its worst case reduced exactly to one second-order cone."""

from pyomo.core import AbstractModel

from pyomo_ev import components as ev

model = AbstractModel(name="conic")
ev.declare_data(model)
ev.plan_for_worst_means(model)
ev.conserve_fleet(model)
ev.keep_ratio_in_band(model)
ev.count_queues(model)
ev.bound_scarcity(model)
ev.price_utilisation_with_cone(model)
ev.minimise_total_cost(model)
