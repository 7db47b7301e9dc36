"""A program from outside the package: cars stay where they are, and pay rent for kerb space."""

import numpy as np
from pyomo.core import AbstractModel, Expression

from pyomo_ev import components as ev
from pyomo_ev.components.declarations import declare_program
from pyomo_ev.components.fleet import move_cars
from pyomo_ev.components.outlook import plan_for_scenarios
from pyomo_ev.programs.program import Program, Shown
from pyomo_ev.programs.tables import rows_by_cell
from pyomo_ev.programs.verifier import Supply, audit_flows

RENT = 0.5  # for each car, times its region's demand


class Kerb(Program):
    name = "kerb"
    terms = "distance", "utilisation", "queue", "rent"
    columns = (*Program.columns, "rent")
    shown = (*Program.shown, Shown("kerb rent", "rent"))

    def verify(self, data, decision):
        supply = Supply(data.supply, data.supply, 0)
        audit = audit_flows(data, decision, data.vacant[None], data.low_battery[None], supply)
        audit.own["rent"] = RENT * data.demand * audit.available
        audit.terms["rent"] = float(audit.own["rent"].sum())
        return audit

    def cost_of_available(self, model, audit):
        return lambda cars: {"rent": RENT * model.instance.demand[0] * cars}

    def tables(self, data, audit):
        return {"tariff": rows_by_cell(data, {"price": np.asarray(RENT * data.demand)})}


model = AbstractModel()
ev.declare_data(model)
plan_for_scenarios(model)
declare_program(model, Kerb(), Kerb.terms)
move_cars(model)
ev.count_queues(model)
ev.bound_scarcity(model)
ev.price_utilisation_at_mean(model)
model.rent_cost = Expression(
    rule=lambda m: RENT * sum(m.demand[cell] * m.available[cell] for cell in m.available)
)
ev.minimise_total_cost(model)
