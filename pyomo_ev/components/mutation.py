"""New numbers in a model that is already built.

The rules are written in mutable Params, so a new value needs no rule to run again. A user sets one
entry at a time, which `accept_change` checks. A receding horizon sets all at once, by `load`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core import BuildAction, Param
from pyomo.core.base.param import ParamData

from pyomo_ev.arrays import Array
from pyomo_ev.components.expressions import Model
from pyomo_ev.errors import Fault, InputError
from pyomo_ev.instance import Instance, schema
from pyomo_ev.instance.checks import out_of_range, range_cause
from pyomo_ev.instance.schema import PARAMETERS, Default
from pyomo_ev.instance.table import Table

Watcher = Callable[[Model, tuple[Any, ...]], None]  # gets the index of the entry that was set
Source = Callable[[Instance], Table]

_SCALARS = sorted(name for name in schema.MUTABLE if not PARAMETERS[name].axes)


@dataclass(frozen=True)
class Held:
    """The entries of a Param that a model's rules use, and where their numbers come from."""

    source: Source
    table: Table
    entries: list[Any]


class Refresh(BuildAction):
    """A BuildAction that `load` runs again, since it depends on the numbers."""

    def __init__(self, rule: Callable[[Model], None]) -> None:
        super().__init__(rule=take_scalars)  # Pyomo wants a plain function, and takes no partial
        self.rule = self._rule = rule


def watch(model: Model, watcher: Watcher, *names: str) -> None:
    """Have `watcher` called whenever a user sets one of the named Params on the built model."""
    for name in names:
        model.watchers[name] = (*model.watchers.get(name, ()), watcher)


def switch(on: bool, variable: Any, constraint: Any) -> None:
    """Free a variable and activate the constraint that bounds it, or fix it at 0 without that."""
    if on and not constraint.active and variable.fixed:
        variable.unfix()
        constraint.activate()
    elif not on and constraint.active:
        variable.fix(0)
        constraint.deactivate()


def switch_all(on: bool, variables: Any, constraints: Any) -> None:
    """Switch every member of an indexed variable, with the constraint of the same index."""
    for index, constraint in constraints._data.items():
        switch(on, variables[index], constraint)


def hold(m: Model, name: str, source: Source | None = None) -> Held:
    """Return the entries of a Param for rules to use: by default, those that the instance has.

    They are made in bulk, past Pyomo's checks of one entry after another, which the instance has
    passed already. Where the Param is not mutable, they are plain numbers.
    """
    if name not in m.held:
        param, source = m.component(name), source or partial(_entries_of, name)
        table = source(m.instance)
        entries = table.values.tolist()
        if param.mutable:
            axes = [list(axis) for axis in param.index_set().subsets()]
            labels = (
                [axis[n] for n in at.tolist()] for axis, at in zip(axes, table.index, strict=True)
            )
            keys = zip(*labels, strict=True) if len(axes) > 1 else next(labels)
            entries = [*map(partial(_entry, param), keys, entries)]
        m.held[name] = Held(source, table, entries)
    return m.held[name]


def take_scalars(m: Model, instance: Instance) -> None:
    for name in _SCALARS:
        if m.component(name).mutable and getattr(instance, name) is not None:
            _entry(m.component(name), None, getattr(instance, name))


def load(m: Model, instance: Instance) -> bool:
    """Give the model all the numbers of another instance. Returns False, and leaves the model as
    it was, if that instance needs a model of another shape."""
    if _shape(instance) != _shape(m.instance):
        return False
    tables = [(held, held.source(instance)) for held in m.held.values()]
    if not all(held.table.covers(table) for held, table in tables):
        return False
    m.instance = instance
    take_scalars(m, instance)
    for held, table in tables:
        for entry, number in zip(held.entries, table.at(held.table.cells).tolist(), strict=True):
            entry._value = number
    for action in m.component_objects(BuildAction, descend_into=False):
        if isinstance(action, Refresh):
            action.rule(m)
    return True


def accept_change(name: str, m: Model, number: Any, *index: Any) -> bool:
    """Check a value that is set on a built model, and tell the pieces that watch its Param."""
    index = () if index == (None,) else index
    param = m.component(name)
    if not hasattr(m, "held") or not param.mutable:
        return True  # it is the instance's data, which is checked as a whole
    if not isinstance(number, Real):
        raise InputError(Fault(f"must be a number, not {number!r}", name))
    if number == instance_value(m, name, index) and not _is_used(m, param, index):
        return True  # Pyomo is only looking an entry up
    if out_of_range(PARAMETERS[name], np.array(float(number))):
        raise InputError(Fault(range_cause(PARAMETERS[name], float(number)), name))
    if not _is_used(m, param, index) and (name in m.held or not index):
        raise shape_error(name, "was not given when this model was built")
    for watcher in m.watchers.get(name, ()):
        watcher(m, index)
    return True


def position(m: Model, name: str, index: tuple[Any, ...]) -> tuple[int, ...]:
    """Return where an entry of a Param lies in the instance's array."""
    return tuple(
        (getattr(m, axis).ord(label) if axis in schema.SETS else label) - 1
        for axis, label in zip(PARAMETERS[name].axes, index, strict=True)
    )


def instance_value(m: Model, name: str, index: tuple[Any, ...]) -> Any:
    """Return the entry of a Param as the model's instance gives it."""
    given = getattr(m.instance, name)
    return float(given[position(m, name, index)]) if index else given


def shape_error(name: str, cause: str) -> InputError:
    remedy = "which fixed its shape: build another from an instance that has the new value"
    return InputError(Fault(f"{cause}, {remedy}", name))


def _is_used(m: Model, param: Any, index: tuple[Any, ...]) -> bool:
    """Return whether the bundled rules may hold this entry."""
    if not index:
        return getattr(m.instance, param.local_name) is not None
    if (held := m.held.get(param.local_name)) is None:
        return False
    place = position(m, param.local_name, index)
    return bool(np.ravel_multi_index(place, held.table.shape) in held.table.cells)


def _entry(param: Any, key: Any, number: float) -> Any:
    entry = param._data.get(key)
    if entry is None:
        entry = param._data[key] = param if key is None else ParamData(param)
        entry._index = key
    entry._value = number
    return entry


def _entries_of(name: str, instance: Instance) -> Table:
    parameter = PARAMETERS[name]
    if parameter.sparse or parameter.default is Default.FORECAST:
        return instance.table(name)
    return Table.from_dense(getattr(instance, name))


def _shape(data: Instance) -> list[Any]:
    """Return all that decides a model's sets, and the numbers that its rules hold as constants."""
    arrays: list[Array] = [*data.vacant_arcs, *data.charging_arcs, data.ports > 0, data.stranded]
    arrays += [data.table(f"scenario_{subject}").cells for subject in ("demand", "supply")]
    sets = data.REGIONS, data.SCENARIOS, data.horizon
    choices = data.exponent, data.dynamics, data.lower_band
    absent = [getattr(data, name) is None for name in _SCALARS]
    return [sets, choices, absent, *(array.tobytes() for array in arrays)]


def derived_param(*sets: Any, doc: str) -> Any:
    """Declare a Param whose entries `hold` takes from the instance's immutable parameters."""
    return Param(*sets, mutable=True, doc=doc)
