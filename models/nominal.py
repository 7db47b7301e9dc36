"""The stochastic program (1): the distribution of demand and supply is known."""

from pyomo.core import AbstractModel

from pyomo_ev import components as ev

model = AbstractModel(name="nominal")
ev.declare_data(model)
ev.plan_for_scenarios(model)
ev.conserve_fleet(model)
ev.keep_ratio_in_band(model)
ev.count_queues(model)
ev.bound_scarcity(model)
ev.price_utilisation_at_mean(model)
ev.minimise_total_cost(model)
