"""Which solver suits which formulation."""

from pyomo_ev.errors import SolverError
from pyomo_ev.instance import Instance
from pyomo_ev.planning.formulation import Formulation
from pyomo_ev.planning.verifier import Expectations
from pyomo_ev.solvers.adapter import Adapter
from pyomo_ev.solvers.cones import Kind
from pyomo_ev.solvers.registry import adapter_for

_LARGEST_FACTORED_ORDER = 45  # beyond it, SCS is done long before an interior-point solver


def fits(formulation: Formulation, adapter: Adapter) -> bool:
    """Whether the solver can take the shared components that the formulation uses."""
    if formulation.needs_nonlinear_solver and not adapter.nonlinear:
        return False
    return not formulation.is_semidefinite or Kind.SEMIDEFINITE in adapter.cones


def default_solver(formulation: Formulation, data: Instance) -> str:
    if formulation.needs_nonlinear_solver:
        return "ipopt"
    return "scs" if _order(formulation, data) > _LARGEST_FACTORED_ORDER else "clarabel"


def ready_adapter(solver: str, formulation: Formulation, data: Instance) -> Adapter:
    """The solver's adapter, unless it can be told before building the model that it will fail."""
    adapter = adapter_for(solver)
    if reason := adapter.missing():
        raise SolverError("unavailable", reason)
    adapter.check_memory(_order(formulation, data))
    return adapter


def _order(formulation: Formulation, data: Instance) -> int:
    """Of the formulation's semidefinite block, or 0."""
    if not formulation.is_semidefinite or not data.radius("supply"):
        return 0
    return 1 + int(Expectations(data, robust=True).is_priced().sum())
