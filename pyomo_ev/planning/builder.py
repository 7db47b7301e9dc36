"""Models for one instance after another, built anew only when the city's outline changes."""

from collections.abc import Hashable

from pyomo_ev.components.data import Model
from pyomo_ev.components.outlook import Outlook, priced_cells
from pyomo_ev.components.renewal import renew
from pyomo_ev.instance import Instance
from pyomo_ev.planning.formulation import Formulation


class Builder:
    """Each model is good until the next is asked for, and is just what a fresh build would give."""

    def __init__(self) -> None:
        self._outline: Hashable = None
        self._model: Model = None

    def __call__(self, formulation: Formulation, data: Instance) -> Model:
        # Nothing is known of a user's rules, and the harder forms spend their time in the solver.
        needs = formulation.needs
        if not formulation.is_bundled or needs.nonlinear or needs.semidefinite_order:
            return formulation.build(data)
        outline = formulation.name, _outline(data, formulation.model.foresee(data))
        if outline == self._outline:
            renew(self._model, data)
        else:
            self._model, self._outline = formulation.build(data), outline
        return self._model


def _outline(data: Instance, outlook: Outlook) -> Hashable:
    """The map, and all else that decides the variables, their bounds and the constraints."""
    priced = priced_cells(data, outlook)
    arrays = *data.vacant_arcs, *data.charging_arcs, data.ports > 0, data.stranded, priced
    return (
        (data.REGIONS, data.horizon, len(data.SCENARIOS), data.dynamics),
        (bool(data.band_penalty), bool(data.queue_penalty)),
        data.arrival_offset if data.dynamics == "printed" else None,
        tuple(array.tobytes() for array in arrays),
    )
