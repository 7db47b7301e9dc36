"""The robust program (13) as the semidefinite program of Theorem 1."""

from pyomo.core import AbstractModel

from pyomo_ev import components as ev

model = AbstractModel(name="sdp")
ev.declare_data(model)
ev.plan_for_worst_means(model)
ev.conserve_fleet(model)
ev.keep_ratio_in_band(model)
ev.count_queues(model)
ev.bound_scarcity(model)
ev.price_utilisation_with_moment_dual(model)
ev.minimise_total_cost(model)
