"""Models for one instance after another, built anew only when the city's outline changes."""

from collections.abc import Hashable

from pyomo_ev.components.data import Model
from pyomo_ev.components.renewal import renew
from pyomo_ev.instance import Instance
from pyomo_ev.planning.formulation import Formulation
from pyomo_ev.planning.verifier import Expectations

# Nothing is known of a user's rules, and `slack` and `sdp` spend their time in the solver.
_RENEWABLE = ("nominal", "conic")


class Builder:
    """Each model is good until the next is asked for, and is just what a fresh build would give."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._outline: Hashable = None
        self._model: Model = None

    def __call__(self, data: Instance) -> Model:
        if self._formulation.name not in _RENEWABLE:
            return self._formulation.build(data)
        outline = _outline(data, self._formulation.is_robust)
        if outline == self._outline:
            renew(self._model, data)
        else:
            self._model, self._outline = self._formulation.build(data), outline
        return self._model


def _outline(data: Instance, robust: bool) -> Hashable:
    """The map, and all else that decides the variables, their bounds and the constraints."""
    priced = Expectations(data, robust).is_priced()
    arrays = *data.vacant_arcs, *data.charging_arcs, data.ports > 0, data.stranded, priced
    return (
        (data.REGIONS, data.horizon, len(data.SCENARIOS), data.dynamics),
        (bool(data.band_penalty), bool(data.queue_penalty)),
        data.arrival_offset if data.dynamics == "printed" else None,
        tuple(array.tobytes() for array in arrays),
    )
