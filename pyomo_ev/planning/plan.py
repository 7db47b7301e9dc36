"""The answer to an instance, as plain data that can be saved and opened again."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
        try:
            plain = {f.name: document[f.name] for f in fields(cls) if f.name != "records"}
            return cls(**plain, records={name: document[name] for name in COLUMNS})
        except KeyError as error:
            raise InputError(Fault("is missing", error.args[0], str(path))) from None

    def _frame(self, name: str) -> "pandas.DataFrame":
        import pandas

        return pandas.DataFrame(self.records.get(name, []), columns=list(COLUMNS[name]))
