"""The robust program (13), which plans for the worst distribution in the ambiguity sets."""

from collections.abc import Iterable

from pyomo_ev.components.expressions import Model
from pyomo_ev.components.outlook import plan_for_worst_means
from pyomo_ev.instance import Instance
from pyomo_ev.programs.band.program import BandProgram
from pyomo_ev.programs.band.verifier import verify
from pyomo_ev.programs.decision import Decision
from pyomo_ev.programs.program import Finding
from pyomo_ev.programs.robust.completion import complete
from pyomo_ev.programs.tables import Record
from pyomo_ev.programs.verifier import Audit
from pyomo_ev.programs.worst_supply import supply_certificate, supply_remarks, test_supply


class Robust(BandProgram):
    name, default = "robust", "conic"
    formulations = "slack", "conic", "sdp"

    def plan_for(self, model: Model) -> None:
        plan_for_worst_means(model)

    def verify(self, data: Instance, decision: Decision) -> Audit:
        return verify(data, decision, robust=True)

    def certificate(self, data: Instance, audit: Audit) -> Record:
        return supply_certificate(data, audit)

    def test_certificate(self, name: str, model: Model, certificate: Record) -> Iterable[Finding]:
        return test_supply(name, model, self.decision(model), certificate)

    def remarks(self, certificate: Record) -> list[str]:
        return supply_remarks(certificate)

    def complete(self, model: Model) -> None:
        complete(model)
