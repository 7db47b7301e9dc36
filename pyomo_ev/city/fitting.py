"""From raw files to a fitted city."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from tqdm import tqdm

from pyomo_ev.arrays import Array
from pyomo_ev.city.band import band_from_history
from pyomo_ev.city.census import count_cars, usual_census
from pyomo_ev.city.city import City
from pyomo_ev.city.counts import count_demand
from pyomo_ev.city.journeys import Journeys, count_journeys
from pyomo_ev.city.layout import Layout, Vehicles, apportion
from pyomo_ev.city.merging import merge_zones
from pyomo_ev.city.service import ServiceFit
from pyomo_ev.city.transitions import estimate_transitions
from pyomo_ev.errors import Fault, InputError, listing
from pyomo_ev.forecasting.ambiguity import fit_ambiguity
from pyomo_ev.forecasting.profile import observed
from pyomo_ev.forecasting.residuals import LEAST_DAYS, days_observed, out_of_sample
from pyomo_ev.forecasting.series import Series, fit_series
from pyomo_ev.ingest.clock import parse_period
from pyomo_ev.ingest.gps import read_fleet_log
from pyomo_ev.ingest.options import ReadOptions
from pyomo_ev.ingest.records import FleetLog, State, Stations, Trips
from pyomo_ev.ingest.stations import read_stations
from pyomo_ev.ingest.trips import read_trips
from pyomo_ev.ingest.zones import Zones, read_zones
from pyomo_ev.steps import DAY, HOUR, Steps

MAX_REGIONS = 3000
MAX_HORIZON_CELLS = 20_000  # horizon x regions
MAX_COUNTS = 50_000_000  # steps x regions
MAX_LOG = 500_000_000  # steps x cars
MAX_CARS = 1_000_000


@dataclass(frozen=True)
class Recipe:
    """Each field is the option of `pyomo-ev fit` of the same name."""

    trips: Sequence[str]
    zones: str
    stations: str
    gps: Sequence[str] = ()
    fleet: int | None = None
    regions: int | None = None
    ports: int | None = None
    step: int = 900
    horizon: int = 2
    start: str | None = None
    until: str | None = None
    speed: float | None = None
    range: float = Vehicles.range
    charge_time: int = round(60 * Vehicles.charge_minutes)
    resample_size: int | None = None
    reading: ReadOptions = field(default_factory=ReadOptions)


def fit(recipe: Recipe, simulate_log: Callable[..., FleetLog]) -> City:
    """Fit a city. Where there is no GPS, `simulate_log` makes the fleet's log from the trips."""
    if DAY % recipe.step or recipe.step % 60:
        raise InputError(Fault("must be whole minutes that divide a day, as 15min does", "--step"))
    options = recipe.reading
    start, until = parse_period(recipe.start, recipe.until, options.timezone)
    zones, zones_read = read_zones(recipe.zones, options)
    stations, stations_read = read_stations(recipe.stations, zones, options)
    trips, trips_read = read_trips(recipe.trips, zones, options, start, until)
    ledgers, steps = [zones_read, stations_read, trips_read], _steps(trips, recipe.step)
    _check_size(recipe, steps, len(zones))

    log = None
    if recipe.gps:
        log, gps_read = read_fleet_log(recipe.gps, zones, stations, trips, steps, options)
        ledgers.append(gps_read)
    region, layout = _regions(recipe, zones, stations, trips, log)
    trips, regions = trips.regrouped(region), len(layout.labels)
    vehicles = Vehicles(
        recipe.speed or _speed(trips, layout), recipe.range, recipe.charge_time / 60
    )
    if vehicles.range < np.median(2 * layout.to_station + np.diag(layout.trip_length)):
        cause = f"{vehicles.range:g} km is too short for a trip and the way to and from a station"
        raise InputError(Fault(cause, "--range"))
    demand = _series("demand", count_demand(trips, steps, regions), steps, recipe)

    if log is None:
        usual = demand.forecaster.usual(steps.times)
        with tqdm(desc="simulating the fleet", total=steps.count, unit="step", leave=False) as bar:
            log = simulate_log(
                layout, vehicles, recipe.fleet or 0, trips, steps, usual, options.seed, bar.update
            )
        # Without its requests the fleet stood idle.
        log.state[~observed(demand.counts)] = State.UNKNOWN
    else:
        log = log.regrouped(region)
    census, available = count_cars(log, regions)
    charges = steps.tally(log.charged_at, log.charged_in, regions)
    charges[~observed(available)] = np.nan
    supply = _series("supply", charges, steps, recipe)
    journeys = count_journeys(trips, layout.trip_length / vehicles.speed * HOUR)
    return City(
        layout=layout,
        zones=zones,
        region_of_zone=region,
        vehicles=vehicles,
        timezone=trips.timezone,
        horizon=recipe.horizon,
        demand=demand,
        supply=supply,
        usual_census=usual_census(census, steps),
        transitions=estimate_transitions(log, regions),
        band=band_from_history(demand.counts, available),
        simulated=_simulated(recipe, trips, stations),
        ledgers=tuple(ledgers),
        warnings=(*_warnings(demand, supply, layout), *_untraced(trips, log, recipe)),
        service=_service(demand, supply, journeys, recipe),
    )


def _service(demand: Series, supply: Series, journeys: Journeys, recipe: Recipe) -> ServiceFit:
    """Measure the forecasts' errors one hour ahead, or as far as the history and limits allow."""
    longest = max(1, min(-(-HOUR // recipe.step), MAX_HORIZON_CELLS // demand.counts.shape[1]))
    if longest != recipe.horizon:
        found = [out_of_sample(series.counts, series.steps, longest) for series in (demand, supply)]
        if min(len(errors) for errors, _ in found) >= 3:
            random = np.random.default_rng(recipe.reading.seed)
            ahead = [fit_ambiguity(*residuals, recipe.resample_size, random) for residuals in found]
            return ServiceFit(longest, ahead[0], ahead[1], journeys)
    return ServiceFit(recipe.horizon, demand.ambiguity, supply.ambiguity, journeys)


def _steps(trips: Trips, length: int) -> Steps:
    """Those from the first trip to the last."""
    first, last = (int(time) // length for time in trips.start[[0, -1]])
    return Steps(first * length, length, last - first + 1)


def _check_size(recipe: Recipe, steps: Steps, zones: int) -> None:
    regions, cars = recipe.regions or zones, recipe.fleet or 0
    shorter = "fit a shorter period with --from and --until, or lengthen --step"
    if regions > zones:
        raise InputError(Fault(f"is {regions:,}, but there are only {zones:,} zones", "--regions"))
    for what, size, limit, remedy in (
        ("regions", regions, MAX_REGIONS, "merge zones with --regions"),
        ("cars", cars, MAX_CARS, "lower --fleet"),
        ("ports", recipe.ports or 0, MAX_CARS, "lower --ports"),
        ("horizon × regions", recipe.horizon * regions, MAX_HORIZON_CELLS, "lower --horizon"),
        ("steps × regions", steps.count * regions, MAX_COUNTS, shorter),
        ("steps × cars", steps.count * cars, MAX_LOG, shorter),
    ):
        if size > limit:
            raise InputError(f"{what}: {size:,} is above the limit of {limit:,}: {remedy}")


def _regions(
    recipe: Recipe, zones: Zones, stations: Stations, trips: Trips, log: FleetLog | None
) -> tuple[Array, Layout]:
    """Each zone's region, and the regions' layout."""
    region, areas = np.arange(len(zones)), zones
    ports = np.bincount(stations.place, stations.ports, len(zones))
    if recipe.regions:
        if log is not None and len(log.charged_in):
            weights = np.bincount(log.charged_in, minlength=len(zones)).astype(float)
        else:
            requests = np.bincount(trips.origin, minlength=len(zones))
            weights = ports / ports.sum() + requests / requests.sum()
        region, digits = merge_zones(zones, weights, recipe.regions), len(str(recipe.regions))
        areas = zones.dissolved(region, [f"R{n + 1:0{digits}}" for n in range(recipe.regions)])
    ports = apportion(recipe.ports or int(ports.sum()), np.bincount(region, ports))
    return region, Layout(
        areas.labels, areas.longitude, areas.latitude, areas.centres, areas.area, ports
    )


def _speed(trips: Trips, layout: Layout) -> float:
    """The median over the trips between regions whose duration is known."""
    timed = (trips.duration > 0) & (trips.origin != trips.destination)
    if not timed.any():
        return Vehicles.speed
    length = layout.distance[trips.origin[timed], trips.destination[timed]]
    return max(1.0, round(float(np.median(length / trips.duration[timed] * HOUR)), 1))


def _series(subject: str, counts: Array, steps: Steps, recipe: Recipe) -> Series:
    total = 2 * counts.shape[1]
    with tqdm(desc=f"forecasting {subject}", total=total, unit="fit", leave=False) as bar:
        seed = recipe.reading.seed
        return fit_series(counts, steps, recipe.horizon, recipe.resample_size, seed, bar.update)


def _simulated(recipe: Recipe, trips: Trips, stations: Stations) -> tuple[str, ...]:
    parts = []
    if not recipe.gps:
        parts.append(
            "the fleet's usual state, its charging supply, the transitions and the band, from "
            f"{recipe.fleet:,} simulated cars that served the recorded trips"
        )
    if recipe.ports:
        parts.append(f"the ports, scaled from {stations.ports.sum():,} to {recipe.ports:,}")
    if trips.period:
        parts.append(f"each trip's time within the {trips.period / 60:g} min that its count covers")
    return tuple(parts)


def _warnings(demand: Series, supply: Series, layout: Layout) -> tuple[str, ...]:
    days, found = days_observed(demand.counts, demand.steps), []
    if days < LEAST_DAYS:
        found.append(
            f"{days:.1f} days of trips are too short to fit a season. Forecasts repeat these "
            "hours, smoothed, on every day of the week, and the errors miss how days differ, so "
            "the ambiguity sets are too small. Two weeks or more are best"
        )
    elif days < 6.9:
        found.append(
            f"{days:.1f} days of trips are too short to fit a weekly season: the other days of "
            "the week are taken to be like these. Two weeks or more are best"
        )
    if (traced := days_observed(supply.counts, supply.steps)) < 0.8 * days:
        found.append(
            f"the GPS covers only {traced:.1f} of the {days:.1f} days, and the fleet's usual "
            "state, its supply and its transitions rest on those alone"
        )
    for name, series, expected in ("demand", demand, True), ("supply", supply, layout.ports > 0):
        alone = ~series.forecaster.arma.any(axis=0) & expected
        if days_observed(series.counts, series.steps) >= LEAST_DAYS and alone.any():
            found.append(
                f"{name} in {listing(np.array(layout.labels)[alone])} is too rare or too steady "
                "for an ARIMA, or failed to fit: its forecast is the weekly profile alone"
            )
    if missing := int(np.sum(~observed(demand.counts[1:-1]))):
        found.append(f"{missing:,} steps are gaps in the records, and are not taken as quiet")
    return tuple(found)


def _untraced(trips: Trips, log: FleetLog, recipe: Recipe) -> list[str]:
    traced = log.state.shape[1]
    if not recipe.gps or traced >= 0.8 * len(trips.vehicles):
        return []
    return [
        f"the trips name {len(trips.vehicles):,} cars, but the GPS only {traced:,}: the fitted "
        "fleet is too small for its demand. Give all the traces, or use --fleet"
    ]
