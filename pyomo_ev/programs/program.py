"""The interface through which the rest of the package deals with any program."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.components.expressions import Model, values_of
from pyomo_ev.errors import Fault
from pyomo_ev.instance import Instance
from pyomo_ev.instance.instance import Arcs
from pyomo_ev.programs.decision import Decision, Flows
from pyomo_ev.programs.tables import Record
from pyomo_ev.programs.verifier import Audit, arrivals_of, scarcity_bound

Duals = Mapping[Any, float]  # by constraint
CarCosts = Callable[[Array], dict[str, Array]]  # from each region's cars to its cost terms


class Shown(NamedTuple):
    """A column of the table of regions that `solve` prints."""

    header: str
    content: str | Callable[[Record], str]  # a key of the row, or a function that gives text
    digits: int = 1


class Finding(NamedTuple):
    """A test of a certificate, which passes if `error` is within the verifier's tolerance."""

    name: str
    error: float
    detail: str


class Program(ABC):
    """An optimisation problem. Only `verify` has no default."""

    name: str
    terms: tuple[str, ...]  # of the cost; a model has an expression `<term>_cost` for each
    requires: tuple[str, ...] = ()  # parameters that an instance may lack
    formulations: tuple[str, ...] = ()  # the bundled ones
    default: str | None = None  # of these, the one that the others are held against
    pieces: Mapping[str, str] = {}  # components that a model must have, and what adds them
    columns: tuple[str, ...] = ("vacant", "available", "low_battery", "arrivals", "scarcity")
    shown: tuple[Shown, ...] = (Shown("cars before", "vacant"), Shown("after", "available"))
    most_urgent = "with the most cars"  # says in words how `urgency` ranks the regions
    need = ""  # says in words what `cars_needed` counts
    meanings: Mapping[str, str] = {  # of the terms
        "distance": "driving empty, to other regions and to stations",
        "utilisation": "stations that get few cars for the charging that they can do",
        "queue": "cars that wait for a port",
    }

    def faults(self, data: Instance) -> list[Fault]:
        """Return the reasons why the instance cannot be given to this program."""
        cause = f"is missing, and the {self.name} program needs it"
        return [Fault(cause, name) for name in self.requires if not data.gives(name)]

    def size(self, data: Instance) -> dict[str, int]:
        """Return the bytes that the model's parts need beside its flows, by their description."""
        return {}

    def decision(self, model: Model) -> Decision:
        """Read the decision from a solved model."""
        data = model.instance
        scarcity = np.full(data.supply.shape, np.nan)
        for (k, j), variable in model.scarcity.items():
            if (k, j) in model.PRICED:
                scarcity[k - 1, model.REGIONS.ord(j) - 1] = variable.value

        def flows(variable: Any, arcs: Arcs) -> Flows:
            values = values_of(variable).reshape(data.horizon, -1)
            step, arc = np.nonzero(values)
            return Flows(step, arcs.origin[arc], arcs.destination[arc], values[step, arc])

        vacant = flows(model.vacant_flow, data.vacant_arcs)
        return Decision(vacant, flows(model.charging_flow, data.charging_arcs), scarcity)

    def lift(self, data: Instance, decision: Decision) -> Decision:
        """Raise to its bound what a solver left a hair under it.

        That prices the flows at their true cost, and more than a hair then shows as a gap to the
        cost that the model claims.
        """
        lifted = np.maximum(decision.scarcity, scarcity_bound(data, arrivals_of(data, decision)))
        return decision if np.isinf(lifted).any() else replace(decision, scarcity=lifted)

    @abstractmethod
    def verify(self, data: Instance, decision: Decision) -> Audit:
        """Recompute a decision's states, costs and violations, with no help from the model."""

    def certificate(self, data: Instance, audit: Audit) -> Record | None:
        """Return the distributions that attain the worst case, if the program has one."""
        return None

    def test_certificate(self, name: str, model: Model, certificate: Record) -> Iterable[Finding]:
        """Test the worst case that a solved model claims, for `validate`."""
        return ()

    def complete(self, model: Model) -> None:  # noqa: B027
        """Give a formulation's auxiliary variables their best values for the plan that it holds."""

    def cost_of_available(self, model: Model, audit: Audit) -> CarCosts:
        """Return what step 1 costs as a function of the available cars, for rounding.

        A cost whose name is not among the `terms` steers the rounding, but is not reported.
        """
        return lambda available: {}

    def describe_rounding(self, model: Model, available: Array) -> Record:
        """Return what else a user should know of the whole cars that are available."""
        return {}

    def region_values(self, model: Model, audit: Audit, duals: Duals) -> Mapping[str, Array]:
        """Return the values of the `columns` that are this program's own."""
        return audit.own

    def tables(self, data: Instance, audit: Audit) -> dict[str, list[Record]]:
        """Return further tables of the plan, by name."""
        return {}

    def warnings(self, data: Instance, audit: Audit) -> list[str]:
        """Return what is right in a verified plan, but may not be what the user meant."""
        return []

    def urgency(self, row: Record) -> tuple[float, ...]:
        """Rank a row of the table of regions: the largest are printed first."""
        return (row["available"],)

    def cars_needed(self, row: Record) -> float:
        """Return the vacant cars below which a row of the table of regions is short of them."""
        return 0

    def remarks(self, certificate: Record) -> list[str]:
        """Return the sentences that explain a plan's costs."""
        return []

    def diagnose(self, data: Instance) -> Record | None:
        """Return why the instance has no feasible plan, or None if it has one."""
        return None
