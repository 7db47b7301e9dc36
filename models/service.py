"""The service program: driving against unserved requests, under the worst distribution."""

from pyomo.core import AbstractModel

from pyomo_ev import components as ev

model = AbstractModel(name="service")
ev.declare_data(model)
ev.plan_for_service(model)
ev.follow_trips(model)
ev.price_unserved_requests(model)
ev.price_crowding(model)
ev.count_queues(model)
ev.bound_scarcity(model)
ev.price_utilisation_with_cone(model)
ev.minimise_total_cost(model)
