"""The schema's sets and parameters, as Pyomo components.

Filling Params would take longer than all the rest of a build. So the data stays in the arrays
of `model.instance`, and a Param looks an entry up there when it is asked for one. Under stock
`create_instance(path)` it runs the other way first: what Pyomo loaded becomes the instance, and
so passes the same checks.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import pyomo.dataportal.plugins.datacommands  # noqa: F401  registers `.dat` without pyomo.environ
from pyomo.core import Any as Anything
from pyomo.core import BuildAction, Param, RangeSet, Set
from pyomo.core.expr import LinearExpression

from pyomo_ev.arrays import Array
from pyomo_ev.instance import Instance, schema
from pyomo_ev.instance.assembly import Assembly
from pyomo_ev.instance.commands import Column, Entries
from pyomo_ev.instance.instance import Origin
from pyomo_ev.instance.labels import quoted
from pyomo_ev.instance.schema import PARAMETERS, Default, Parameter

Model = Any  # Pyomo has no types
Expression = Any
Label = Any  # of a region or a scenario


def declare_data(model: Model) -> None:
    """Declare everything that a `.dat` file can give, and the sets STEPS and FACTORS."""
    model.given_instance = Param(within=Anything, default=False)
    for name in schema.SETS:
        model.add_component(name, Set(dimen=1))
    for name, parameter in PARAMETERS.items():
        if not parameter.axes:
            default = Param.NoValue if isinstance(parameter.default, Default) else parameter.default
            model.add_component(
                name, Param(within=Anything, default=default, doc=parameter.meaning)
            )
    for axis, counter in schema.COUNTED_BY.items():
        model.add_component(axis, RangeSet(1, model.component(counter)))
    for name, parameter in PARAMETERS.items():
        if parameter.axes:
            model.add_component(name, _looked_up(model, parameter))
    model.attach_instance = BuildAction(rule=_attach_instance)


def _looked_up(model: Model, parameter: Parameter) -> Any:
    """A Param whose entries come from the instance's array."""

    def entry(m: Model, *index: Label) -> float:
        places = (
            (getattr(m, axis).ord(label) if axis in schema.SETS else label) - 1
            for axis, label in zip(parameter.axes, index, strict=True)
        )
        return float(getattr(m.instance, parameter.name)[tuple(places)])

    sets = map(model.component, parameter.axes)
    return Param(*sets, within=Anything, default=entry, doc=parameter.meaning)


def instance_data(instance: Instance) -> dict[str, Any]:
    """What `create_instance` needs of an instance, in Pyomo's own format."""
    names = [*schema.SETS, *(name for name, p in PARAMETERS.items() if not p.axes)]
    given = {
        name: {None: value} for name in names if (value := getattr(instance, name)) is not None
    }
    return given | {"given_instance": {None: instance}}


def regions_at(m: Model, positions: Array) -> list[Label]:
    """The model's labels for regions given by position."""
    labels = list(m.REGIONS)
    return [labels[position] for position in positions.tolist()]


def by_index(array: Array, *sets: Any) -> dict[Any, float]:
    """An array's entries under the model's indices, for rules that would find a Param too slow."""
    return dict(zip(product(*sets), array.ravel().tolist(), strict=True))


def values_of(variable: Any) -> Array:
    """Return an indexed variable's values in order, with 0 for those that were never used."""
    return np.array([number or 0.0 for number in variable.extract_values().values()], float)


def weighted_sum(weights: Sequence[float], variables: Iterable[Any]) -> Expression:
    """Σ weight · variable, built in one go."""
    return LinearExpression(linear_coefs=weights, linear_vars=list(variables))


def total(variables: Iterable[Any]) -> Expression:
    """Σ variable, built in one go."""
    return LinearExpression(list(variables))


def _attach_instance(m: Model) -> None:
    if m.given_instance.value:
        m.instance = m.given_instance.value
        return
    assembly = Assembly()
    for entries in _loaded_entries(m):
        assembly.add(entries)
    m.instance = assembly.finish(Origin(), {})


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
