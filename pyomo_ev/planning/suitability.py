"""Which solver suits which formulation, and whether the model would fit in memory."""

from pyomo_ev.errors import SolverError
from pyomo_ev.instance import Instance
from pyomo_ev.instance.schema import TRANSITION_GROUPS
from pyomo_ev.planning.formulation import Formulation
from pyomo_ev.planning.verifier import Expectations
from pyomo_ev.solvers.adapter import Adapter
from pyomo_ev.solvers.cones import Kind
from pyomo_ev.solvers.memory import semidefinite_bytes, usable_bytes
from pyomo_ev.solvers.registry import adapter_for

_LARGEST_FACTORED_ORDER = 45  # beyond it, SCS is done long before an interior-point solver
_FLOW_BYTES, _CELL_BYTES, _TERM_BYTES = 2200, 6500, 230  # measured, up to the start of the solve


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
    check_size(formulation, data)
    return adapter


def check_size(formulation: Formulation, data: Instance) -> None:
    """Refuse a model that would exhaust the memory before any solver saw it."""
    arcs = len(data.vacant_arcs.origin) + len(data.charging_arcs.origin)
    by_scenario = data.band_penalty and not formulation.is_robust
    cases = max(1, len(data.SCENARIOS)) if by_scenario else 1
    terms = sum(data.table(name).cells.size for group in TRANSITION_GROUPS for name in group)
    terms += data.root("supply").value.size * formulation.is_robust
    needs = {
        f"{data.horizon * arcs:,} flows": data.horizon * arcs * _FLOW_BYTES,
        f"{cases * data.demand.size:,} cells of the band": cases * data.demand.size * _CELL_BYTES,
        f"{terms:,} entries of transitions and covariance": terms * _TERM_BYTES,
        "semidefinite cone": semidefinite_bytes(_order(formulation, data), factored=False),
    }
    if (needed := sum(needs.values())) > usable_bytes():
        raise SolverError(
            "unsupported",
            f"{formulation.name} would need about {needed / 2**30:,.1f} GiB, most of it for its "
            f"{max(needs, key=needs.__getitem__)}, and there are {usable_bytes() / 2**30:,.1f}",
        )


def _order(formulation: Formulation, data: Instance) -> int:
    """Of the formulation's semidefinite block, or 0."""
    if not formulation.is_semidefinite or not data.radius("supply"):
        return 0
    return 1 + int(Expectations(data, robust=True).is_priced().sum())
