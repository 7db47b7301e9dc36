"""The schema's sets and parameters, as Pyomo components.

Filling every Param would take longer than all the rest of a build. So the data stays in the arrays
of `model.instance`, and a Param takes an entry from there when it is first asked for it. Under
stock `create_instance(path)` it runs the other way first: what Pyomo loaded becomes the instance,
and so passes the same checks.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyomo.dataportal.plugins.datacommands  # noqa: F401  registers `.dat` without pyomo.environ
from pyomo.core import AbstractModel, BuildAction, Param, RangeSet, Set
from pyomo.core import Any as Anything

from pyomo_ev.components.expressions import Label, Model
from pyomo_ev.components.mutation import accept_change, instance_value, take_scalars
from pyomo_ev.instance import Instance, schema
from pyomo_ev.instance.assembly import Assembly
from pyomo_ev.instance.commands import Column, Entries
from pyomo_ev.instance.instance import Origin
from pyomo_ev.instance.labels import quoted
from pyomo_ev.instance.schema import PARAMETERS, Default, Parameter


def declare_data(model: Model) -> None:
    """Declare everything that a `.dat` file can give, and the sets STEPS and FACTORS."""
    model.given_instance = Param(within=Anything, default=False)
    for name in schema.SETS:
        model.add_component(name, Set(dimen=1))
    for name, parameter in PARAMETERS.items():
        if not parameter.axes:
            default = Param.NoValue if isinstance(parameter.default, Default) else parameter.default
            model.add_component(name, _param(model, parameter, default))
    for axis, counter in schema.COUNTED_BY.items():
        model.add_component(axis, RangeSet(1, model.component(counter)))
    for name, parameter in PARAMETERS.items():
        if parameter.axes:
            model.add_component(name, _param(model, parameter, _FromInstance(model, name)))
    model.watchers = {}
    model.attach_instance = BuildAction(rule=_attach_instance)


def _param(model: Model, parameter: Parameter, default: Any) -> Any:
    mutable = parameter.name in schema.MUTABLE
    return Param(
        *map(model.component, parameter.axes),
        within=Anything,
        default=default,
        mutable=mutable,
        validate=partial(accept_change, parameter.name) if mutable else None,
        doc=parameter.meaning,
    )


@dataclass(repr=False)
class _FromInstance:
    """A Param's default. Newer releases of Pyomo call it, and older ones index it."""

    model: Model
    name: str

    def __call__(self, m: Model, *index: Label) -> float:
        return instance_value(m, self.name, index)

    def __getitem__(self, index: Label | tuple[Label, ...]) -> float:
        return self(self.model, *index) if isinstance(index, tuple) else self(self.model, index)


def instance_data(instance: Instance) -> dict[str, Any]:
    """Return what `create_instance` needs of an instance, in Pyomo's own format."""
    names = [*schema.SETS, *(name for name, p in PARAMETERS.items() if not p.axes)]
    given = {
        name: {None: value} for name in names if (value := getattr(instance, name)) is not None
    }
    return given | {"given_instance": {None: instance}}


def build_from(instance: Instance, *pieces: Callable[[Model], None]) -> Model:
    """Return the instance's concrete model that has just these pieces."""
    model = AbstractModel()
    for piece in (declare_data, *pieces):
        piece(model)
    return model.create_instance(data={None: instance_data(instance)})


def _attach_instance(m: Model) -> None:
    instance = m.given_instance.value
    if not instance:
        assembly = Assembly()
        for entries in _loaded_entries(m):
            assembly.add(entries)
        instance = assembly.finish(Origin(), {})
    take_scalars(m, instance)
    m.instance, m.held = instance, {}


def _loaded_entries(m: Model) -> Iterator[Entries]:
    def column(values: Iterable[object]) -> Column:
        return Column([quoted(str(value)) for value in values], ())

    for name in schema.SETS:
        yield Entries(name, None, [], column(m.component(name)))
    for name, parameter in PARAMETERS.items():
        loaded = m.component(name)
        if not parameter.axes:
            yield Entries(name, None, [], column([loaded.value] if len(loaded) else []))
            continue
        if isinstance(loaded.default(), int | float | str):
            yield Entries(name, None, [], column([loaded.default()]), is_default=True)
        values = loaded.extract_values_sparse()
        keys = zip(*values, strict=True) if len(parameter.axes) > 1 else [values]
        yield Entries(name, None, [*map(column, keys)], column(values.values()))
