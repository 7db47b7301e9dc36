"""How plans of the paper's programs are rounded, shown and diagnosed."""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.components.data import Model
from pyomo_ev.components.outlook import BAND_TERMS, Outlook
from pyomo_ev.instance import Instance
from pyomo_ev.instance.schema import TRANSITION_GROUPS
from pyomo_ev.programs.band.diagnosis import diagnose
from pyomo_ev.programs.program import CarCosts, Duals, Program, Shown
from pyomo_ev.programs.tables import Record
from pyomo_ev.programs.verifier import Audit

_CELL_BYTES, _TERM_BYTES = 6500, 230  # measured, up to the start of the solve


def _side(row: Record) -> str:
    if row["demand"] > row["ratio_high"] * row["available"] * 1.001 + 1e-3:
        return "above"
    return "below" if row["demand"] < row["ratio_low"] * row["available"] * 0.999 - 1e-3 else ""


class BandProgram(Program):
    """A program that keeps each region's demand ÷ supply in a band."""

    terms = BAND_TERMS
    requires = "ratio_low", "ratio_high"
    pieces: Mapping[str, str] = {"band_high": "keep_ratio_in_band"}
    columns = (
        *("vacant", "available", "occupied", "low_battery", "arrivals", "scarcity"),
        *("demand", "ratio", "ratio_low", "ratio_high", "band_price"),
    )
    shown = (
        *Program.shown,
        Shown("demand", "demand"),
        Shown("ratio", "ratio", 2),
        Shown("band", lambda row: f"{row['ratio_low']:.2f}–{row['ratio_high']:.2f}"),
        Shown("", _side),
        Shown("shadow price", "band_price", 2),
    )
    most_urgent = "that the band presses most"

    @abstractmethod
    def outlook(self, data: Instance) -> Outlook:
        """Return the demand and supply that the program plans for."""

    def size(self, data: Instance) -> dict[str, int]:
        cells = self.outlook(data).demand_high.size
        terms = sum(data.table(name).cells.size for group in TRANSITION_GROUPS for name in group)
        terms += data.root("supply").value.size * bool(self.outlook(data).supply_margin.any())
        return {
            f"{cells:,} cells of the band": cells * _CELL_BYTES,
            f"{terms:,} entries of transitions and covariance": terms * _TERM_BYTES,
        }

    def cost_of_available(self, data: Instance, audit: Audit) -> CarCosts:
        # Nothing prices a hard band, so leaving it is made dearer than any drive.
        name = "band" if data.band_penalty else "hard band"
        price = data.band_penalty or 100 * (1 + data.vacant_arcs.length.max(initial=0))
        return lambda available: {name: price * self._outside_band(data, available)}

    def describe_rounding(self, data: Instance, available: Array) -> Record:
        outside = 0.0 if data.band_penalty else float(self._outside_band(data, available).max())
        return {"cars_outside_band": outside}

    def _outside_band(self, data: Instance, available: Array) -> Array:
        """Return the requests outside step 1's band, or for a hard band, the cars."""
        outlook, low, high = self.outlook(data), data.ratio_low[0], data.ratio_high[0]
        idle = outlook.case_weight @ (low * available - outlook.demand_low[:, 0]).clip(0)
        short = outlook.case_weight @ (outlook.demand_high[:, 0] - high * available).clip(0)
        if data.band_penalty is None:
            idle, short = idle / np.where(idle > 0, low, 1), short / high
        return np.asarray(idle + short)

    def region_values(self, model: Model, audit: Audit, duals: Duals) -> Mapping[str, Array]:
        # The duals of the band's sides add up to what one more request would cost.
        data, unknown = model.instance, 0.0 if duals else np.nan
        sides = [*model.band_low.values(), *model.band_high.values()]
        prices = np.reshape([duals.get(side, unknown) for side in sides], (-1, *data.demand.shape))
        cars = np.where(audit.available > 1e-6, audit.available, np.nan)
        return audit.own | {
            "ratio": audit.own["demand"] / cars,
            "ratio_low": data.ratio_low,
            "ratio_high": data.ratio_high,
            "band_price": prices.sum(axis=0),
        }

    def urgency(self, row: Record) -> tuple[float, ...]:
        return round(abs(row["band_price"] or 0), 4), row["demand"]

    def diagnose(self, data: Instance) -> Record | None:
        return diagnose(data, self.outlook)
