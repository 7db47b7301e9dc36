"""The service program, which prices the requests that go unserved under the worst distribution."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from pyomo_ev import components as ev
from pyomo_ev.arrays import Array
from pyomo_ev.components.data import build_from
from pyomo_ev.components.expressions import Model, values_of
from pyomo_ev.components.service import SERVICE_TERMS
from pyomo_ev.errors import Fault
from pyomo_ev.instance import Instance
from pyomo_ev.programs.decision import Decision
from pyomo_ev.programs.empty_stations import diagnose_empty_stations
from pyomo_ev.programs.program import CarCosts, Duals, Finding, Program, Shown
from pyomo_ev.programs.service.certificate import test_two_points, two_points
from pyomo_ev.programs.service.verifier import shortfall, spare_cars, spare_deviation, verify
from pyomo_ev.programs.tables import Record
from pyomo_ev.programs.verifier import Audit
from pyomo_ev.programs.worst_supply import supply_certificate, supply_remarks, test_supply

_CELL_BYTES = 20_000  # measured, up to the start of the solve


class Service(Program):
    name = default = "service"
    formulations = ("service",)
    terms = SERVICE_TERMS
    requires = ("unserved_penalty",)
    pieces: Mapping[str, str] = {"bound_unserved": "price_unserved_requests"}
    columns = (*Program.columns, "demand", "spare", "worst_case_unserved", "car_value")
    shown = (
        *Program.shown,
        Shown("demand", "demand"),
        Shown("spare cars", "spare"),
        Shown("worst-case unserved", "worst_case_unserved"),
        Shown("one more car saves", "car_value", 2),
    )
    most_urgent = "where one more car saves most"
    need = "for its forecast requests, beyond the cars that will come free there"
    meanings: Mapping[str, str] = {
        **Program.meanings,
        "unserved": "requests that find no car, in the worst case that fits the forecast",
        "crowding": "regions with many requests for each vacant car",
    }

    def faults(self, data: Instance) -> list[Fault]:
        printed = Fault("must be conserving: service has no printed form", "dynamics")
        return super().faults(data) + [printed] * (data.dynamics == "printed")

    def size(self, data: Instance) -> dict[str, int]:
        return {f"{data.demand.size:,} cells": data.demand.size * _CELL_BYTES}

    def decision(self, model: Model) -> Decision:
        unserved = values_of(model.unserved).reshape(model.instance.demand.shape)
        return replace(super().decision(model), own={"unserved": unserved})

    def lift(self, data: Instance, decision: Decision) -> Decision:
        bound = shortfall(spare_cars(data, decision), spare_deviation(data))
        unserved = np.maximum(decision.own["unserved"], bound)
        return replace(super().lift(data, decision), own={"unserved": unserved})

    def verify(self, data: Instance, decision: Decision) -> Audit:
        return verify(data, decision)

    def certificate(self, data: Instance, audit: Audit) -> Record:
        return supply_certificate(data, audit) | {"spare": two_points(data, audit)}

    def test_certificate(self, name: str, model: Model, certificate: Record) -> Iterator[Finding]:
        yield from test_two_points(name, model, certificate["spare"])
        yield from test_supply(name, model, self.decision(model), certificate)

    def remarks(self, certificate: Record) -> list[str]:
        requests = sum(cell["probability"] * cell["reach"] for cell in certificate["spare"])
        sentence = (
            f"Unserved requests are priced at their worst case, {requests:,.1f} in all. "
            "A real fleet leaves far fewer."
        )
        return [sentence, *supply_remarks(certificate)]

    def cost_of_available(self, model: Model, audit: Audit) -> CarCosts:
        data, deviation = model.instance, audit.own["deviation"][0]
        others = audit.own["spare"][0] - audit.available[0]
        return lambda available: {
            "unserved": data.unserved_penalty * shortfall(available + others, deviation),
            "crowding": data.crowding_penalty * data.demand[0] / (available.clip(0) + 1),
        }

    def region_values(self, model: Model, audit: Audit, duals: Duals) -> Mapping[str, Array]:
        demand = model.instance.demand
        prices = [-duals.get(count, np.nan) for count in model.count_available_cars.values()]
        return audit.own | {"demand": demand, "car_value": np.reshape(prices, demand.shape)}

    def urgency(self, row: Record) -> tuple[float, ...]:
        return round(row["car_value"] or 0, 4), row["worst_case_unserved"]

    def cars_needed(self, row: Record) -> float:
        return float(row["available"] - row["spare"])

    def warnings(self, data: Instance, audit: Audit) -> list[str]:
        bound = shortfall(audit.own["spare"][0], audit.own["deviation"][0])
        turned_down = (audit.own["worst_case_unserved"][0] - bound).sum()
        warning = (
            f"unserved_penalty is low: the plan turns down {turned_down:,.1f} requests in step 1 "
            "to keep their cars for later"
        )
        return [warning] if turned_down > 1 else []

    def diagnose(self, data: Instance) -> Record | None:
        if data.arrival_offset > 0:
            return None
        pieces = ev.plan_for_service, ev.follow_trips, ev.bound_scarcity
        return diagnose_empty_stations(build_from(data, *pieces))
