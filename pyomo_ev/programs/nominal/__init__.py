"""The stochastic program (1), in which the distribution of demand and supply is known."""

from pyomo_ev.components.outlook import Outlook, scenario_outlook
from pyomo_ev.instance import Instance
from pyomo_ev.programs.band.program import BandProgram
from pyomo_ev.programs.band.verifier import verify
from pyomo_ev.programs.decision import Decision
from pyomo_ev.programs.verifier import Audit


class Nominal(BandProgram):
    name = default = "nominal"
    formulations = ("nominal",)

    def outlook(self, data: Instance) -> Outlook:
        return scenario_outlook(data)

    def verify(self, data: Instance, decision: Decision) -> Audit:
        return verify(data, decision, robust=False)
