"""The answer to an instance, as plain data that can be saved and opened again."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from types import UnionType
from typing import TYPE_CHECKING, Any, get_args, get_origin, get_type_hints

from pyomo_ev.errors import Fault, InputError
from pyomo_ev.files import PathLike, csv_text, json_text, read_json, write_files

if TYPE_CHECKING:
    import pandas

FORMAT, FORMAT_VERSION = "pyomo-ev plan", 1

COLUMNS = {
    "dispatch": ("kind", "origin", "destination", "vehicles"),
    "flows": ("step", "kind", "origin", "destination", "vehicles"),
    "regions": (
        *("step", "region", "vacant", "available", "occupied", "low_battery", "arrivals"),
        *("scarcity", "demand", "ratio", "ratio_low", "ratio_high", "band_price"),
    ),
}

Record = dict[str, Any]


@dataclass(frozen=True, repr=False)
class Plan:
    """What `solve` returns. docs/results.md describes every field.

    Only a plan whose `status` is `optimal` has passed the verifier.
    """

    status: str
    formulation: str
    solver: str
    objective: float | None = None
    terms: dict[str, float] = field(default_factory=dict)
    max_violation: float | None = None
    violations: dict[str, float] = field(default_factory=dict)
    iterations: int | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    rounding: Record | None = None
    certificate: Record | None = None
    diagnosis: Record | None = None
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    provenance: Record = field(default_factory=dict)
    records: dict[str, list[Record]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Plan: {self.status}, {self.formulation}, objective {self.objective}>"

    @property
    def dispatch(self) -> "pandas.DataFrame":
        """The whole vehicles to send now."""
        return self._frame("dispatch")

    @property
    def flows(self) -> "pandas.DataFrame":
        """The fractional flows of every step."""
        return self._frame("flows")

    @property
    def regions(self) -> "pandas.DataFrame":
        """Each region's cars, ratio and shadow price at every step."""
        return self._frame("regions")

    def to_dict(self) -> Record:
        """The plan as `solve --json` prints it."""
        plain = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "records"}
        tables = {name: self.records.get(name, []) for name in COLUMNS}
        return {"format": FORMAT, "format_version": FORMAT_VERSION, **plain, **tables}

    def save(self, folder: PathLike, inputs: Iterable[PathLike] = ()) -> None:
        """Write plan.json, and a CSV file for each table. None may replace one of `inputs`."""
        document = self.to_dict()
        contents = {f"{name}.csv": csv_text(document[name], COLUMNS[name]) for name in COLUMNS}
        contents["plan.json"] = json_text(document)
        write_files({Path(folder, name): text for name, text in contents.items()}, inputs)

    @classmethod
    def load(cls, folder: PathLike) -> "Plan":
        """A plan that `save` or `solve --out` wrote."""
        path = Path(folder, "plan.json") if Path(folder).is_dir() else Path(folder)
        document = read_json(path, FORMAT, FORMAT_VERSION)
        kinds = get_type_hints(cls) | dict.fromkeys(COLUMNS, list[Record])
        del kinds["records"]
        causes = {name: "is missing" for name in kinds if name not in document}
        for name, kind in kinds.items():
            if name in document and not _is_a(document[name], kind):
                causes[name] = f"cannot be {json.dumps(document[name]):.40}"
            elif name in COLUMNS and name in document:
                lacking = {c for row in document[name] for c in COLUMNS[name] if c not in row}
                causes |= {name: f"has a row without {min(lacking)}"} if lacking else {}
        if causes:
            raise InputError(*(Fault(cause, name, str(path)) for name, cause in causes.items()))
        plain = {name: document[name] for name in kinds if name not in COLUMNS}
        return cls(**plain, records={name: document[name] for name in COLUMNS})

    def _frame(self, name: str) -> "pandas.DataFrame":
        import pandas

        return pandas.DataFrame(self.records.get(name, []), columns=list(COLUMNS[name]))


def _is_a(value: Any, kind: Any) -> bool:
    """Whether a value from JSON fits an annotation. A number that was not finite is null there."""
    outer, inner = get_origin(kind), get_args(kind)
    if outer is UnionType:
        return any(_is_a(value, option) for option in inner)
    if outer in (list, dict):
        items = value.values() if isinstance(value, dict) else value
        return isinstance(value, outer) and all(_is_a(item, inner[-1]) for item in items)
    return kind is Any or isinstance(value, int | float | None if kind is float else kind)
