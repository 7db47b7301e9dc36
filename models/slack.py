"""The robust program (13) in its original nonconvex form, with squared slacks (9)."""

from pyomo.core import AbstractModel

from pyomo_ev import components as ev

model = AbstractModel(name="slack")
ev.declare_data(model)
ev.plan_for_worst_means(model)
ev.conserve_fleet(model)
ev.keep_ratio_in_band_with_squared_slacks(model)
ev.count_queues(model)
ev.bound_scarcity(model)
ev.price_utilisation_with_root(model)
ev.minimise_total_cost(model)
