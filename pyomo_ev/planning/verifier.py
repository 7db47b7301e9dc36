"""An independent check of a plan: every constraint and the objective, from x, y, Z and the data.

This is the one deliberate second statement of the mathematics. It shares no code with the
models: it finds its own arcs, and works with Σ itself where they work with a root of it.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.instance import Instance
from pyomo_ev.planning.decision import Decision, Flows

TOLERANCE = 1e-6


@dataclass(frozen=True)
class Audit:
    """What follows from a decision. Arrays run over (step, region)."""

    vacant: Array
    occupied: Array
    low_battery: Array
    available: Array
    arrivals: Array
    demand: Array  # that the upper side of the band is held to; over scenarios, their mean
    planned_supply: Array
    scarcity: Array
    worst_supply: Array  # the mean at which utilisation is priced
    terms: dict[str, float]
    violations: dict[str, float]

    @property
    def objective(self) -> float:
        return sum(self.terms.values())

    @property
    def max_violation(self) -> float:
        return max(self.violations.values())


def covariance_times(data: Instance, subject: str, vector: Array) -> Array:
    """Σ v, for v over flattened cells."""
    rows, columns, values = data.triangle(subject)
    off = rows != columns
    product = np.zeros(vector.size)
    np.add.at(product, rows, values * vector[columns])
    np.add.at(product, columns[off], values[off] * vector[rows[off]])
    loadings = getattr(data, f"{subject}_factor").reshape(vector.size, data.factors)
    repair = data.rounding_repair(subject)
    lifted = repair.transposed_times(repair.times(vector), vector.size)
    return product + loadings @ (vector @ loadings) + lifted


class Expectations:
    """The demand and supply that the nominal or the robust program plans for."""

    def __init__(self, data: Instance, robust: bool) -> None:
        self.data, self.robust = data, robust
        self.weights = np.ones(1)
        self.mean_supply = self.planned_supply = data.supply
        self.low = self.high = data.demand[None]
        if robust:
            margin = self._margin("demand")
            self.low = self.high = (data.demand + margin)[None]
            if data.lower_band == "two_sided":
                self.low = (data.demand - margin).clip(0)[None]
            self.planned_supply = (data.supply - self._margin("supply")).clip(0)
        elif data.SCENARIOS:
            weights, demand = data.probability, data.scenario_demand
            self.mean_supply = np.einsum("s,ski->ki", weights, data.scenario_supply)
            self.planned_supply = self.mean_supply
            self.low = self.high = np.einsum("s,ski->ki", weights, demand)[None]
            if data.band_penalty is not None:
                self.weights, self.low, self.high = weights, demand, demand

    def radius(self, subject: str) -> float:
        gammas = (getattr(self.data, f"{subject}_gamma{n}") for n in (1, 2))
        return float(np.sqrt(min(gammas))) if self.robust else 0.0

    def _margin(self, subject: str) -> Array:
        rows, columns, values = self.data.triangle(subject)
        variance = (getattr(self.data, f"{subject}_factor") ** 2).sum(axis=2).ravel()
        variance[rows[rows == columns]] += values[rows == columns]
        repair = self.data.rounding_repair(subject)
        np.add.at(variance, repair.cell, repair.value**2)
        return self.radius(subject) * np.sqrt(variance.clip(0)).reshape(self.data.demand.shape)

    def outside_band(self, available: Array) -> tuple[Array, Array]:
        """The expected requests short of the band's lower side, and above its upper side."""
        idle = (self.data.ratio_low * available - self.low).clip(0)
        short = (self.high - self.data.ratio_high * available).clip(0)
        return np.tensordot(self.weights, idle, 1), np.tensordot(self.weights, short, 1)

    def worst_supply(self, scarcity: Array) -> Array:
        """c* = ĉ + ρ ΣZ / √(ZᵀΣZ): the mean in the set that makes cᵀZ largest."""
        pull = covariance_times(self.data, "supply", scarcity.ravel())
        variance = float(pull @ scarcity.ravel())
        shift = self.radius("supply") * pull / np.sqrt(variance) if variance > 0 else 0 * pull
        return np.asarray(self.mean_supply + shift.reshape(scarcity.shape))

    def is_priced(self) -> Array:
        """The cells whose Z costs something."""
        highest = self.mean_supply + self._margin("supply")
        return np.asarray((self.data.theta * highest > 0) & (self.data.ports > 0))


def scarcity_bound(data: Instance, arrivals: Array) -> Array:
    """(A + ε)^(−a) at stations, infinite where that is undefined, and 0 elsewhere."""
    with np.errstate(divide="ignore"):
        bound = (arrivals + data.arrival_offset).clip(0) ** -float(data.exponent)
    return np.where(data.ports > 0, bound, 0)


def arc_lengths(data: Instance, flows: Flows) -> Array:
    unlisted = np.where(flows.origin == flows.destination, 0, np.inf)
    return data.table("distance").lookup((flows.origin, flows.destination), unlisted)


def cars_per_region(data: Instance) -> float:
    """The yardstick for errors that are counted in cars."""
    return max(1.0, float((data.vacant + data.occupied + data.low_battery).mean()))


def verify(data: Instance, decision: Decision, robust: bool) -> Audit:
    """Recompute a decision's states, costs and violations.

    Violations in cars are relative to the fleet per region; that of Z's bound, to the bound.
    """
    expected, shape = Expectations(data, robust), data.demand.shape
    x, y = decision.vacant, decision.low_battery
    printed, station = data.dynamics == "printed", data.ports > 0
    stranded = _stranded(data)
    sent, charging = x.leaving(shape), y.leaving(shape)
    moved = x.entering(shape) - sent
    arrivals = y.entering(shape) - (charging if printed else 0)

    vacant, occupied, low, available, at_station = np.zeros((5, *shape))
    vacant[0], occupied[0], low[0] = data.vacant, data.occupied, data.low_battery
    at_station[0] = data.at_station
    for k in range(data.horizon):
        available[k] = vacant[k] + moved[k]
        if k + 1 < data.horizon:
            cars = {"vacant": available[k], "occupied": occupied[k]}
            vacant[k + 1] = _become(data, "vacant", k, cars) + expected.planned_supply[k]
            occupied[k + 1] = _become(data, "occupied", k, cars)
            carried = arrivals[k] if printed else low[k] * stranded
            low[k + 1] = _become(data, "low", k, {"vacant": available[k]}) + carried
            at_station[k + 1] = at_station[k] + arrivals[k] - expected.planned_supply[k]

    bound, priced = scarcity_bound(data, arrivals), expected.is_priced()
    scarcity = np.where(priced, np.nan_to_num(decision.scarcity), 0)
    worst_supply = expected.worst_supply(scarcity)
    idle, short = expected.outside_band(available)
    waiting = (at_station + arrivals - data.ports).clip(0) * station
    x_length, y_length = arc_lengths(data, x), arc_lengths(data, y)
    terms = {
        "distance": x_length @ x.vehicles + data.beta * y_length @ y.vehicles,
        "utilisation": data.theta * (worst_supply * scarcity).sum(),
        "band": (data.band_penalty or 0) * (idle + short).sum(),
        "queue": data.queue_penalty * waiting.sum(),
    }

    x_barred = (x_length >= data.max_vacant_distance) | (x.origin == x.destination)
    y_barred = (y_length >= data.max_low_distance) | ~station[y.destination]
    in_cars = {
        "flows are not negative": -np.append(x.vehicles, y.vehicles),
        "vacant cars use allowed arcs": np.abs(x.vehicles[x_barred]),
        "low-battery cars use allowed arcs": np.abs(
            y.vehicles[y_barred | (printed & (y.origin == y.destination))]
        ),
        "available cars are not negative": -available,
    }
    if printed:
        in_cars["low-battery cars are not negative"] = -low
        in_cars["net inflows are at least −ε"] = -(arrivals + data.arrival_offset) * station
    else:
        in_cars["each car moves once"] = sent - vacant
        in_cars["every low-battery car is sent"] = np.abs(charging - low * ~stranded)
    if data.band_penalty is None:
        in_cars["the ratio is above ratio_low"] = idle / np.where(idle > 0, data.ratio_low, 1)
        in_cars["the ratio is below ratio_high"] = short / data.ratio_high
    violations = {name: _worst(excess) / cars_per_region(data) for name, excess in in_cars.items()}
    violations["Z is above its bound"] = _worst(1 - scarcity[priced] / bound[priced])
    return Audit(
        vacant,
        occupied,
        low,
        available,
        arrivals,
        np.tensordot(expected.weights, expected.high, 1),
        expected.planned_supply,
        np.where(priced, scarcity, bound),
        worst_supply,
        {name: float(cost) for name, cost in terms.items()},
        violations,
    )


def _worst(excess: Array) -> float:
    return float(np.nan_to_num(excess, nan=np.inf, posinf=np.inf).max(initial=0))


def _become(data: Instance, state: str, step: int, cars: dict[str, Array]) -> Array:
    """Of the cars in each state at `step`, those in `state` one step later."""
    result, regions = np.zeros(len(data.REGIONS)), len(data.REGIONS)
    for before, counts in cars.items():
        table = data.table(f"{before}_to_{state}")
        now = slice(*np.searchsorted(table.cells, [step * regions**2, (step + 1) * regions**2]))
        origin, destination = np.divmod(table.cells[now] % regions**2, regions)
        np.add.at(result, destination, table.values[now] * counts[origin])
    return result


def _stranded(data: Instance) -> Array:
    table, regions = data.table("distance"), np.arange(len(data.REGIONS))
    origin, destination = table.index
    usable = (table.values < data.max_low_distance) & (data.ports[destination] > 0)
    served = (table.lookup((regions, regions), 0) < data.max_low_distance) & (data.ports > 0)
    served[origin[usable]] = True
    return np.asarray(~served)
