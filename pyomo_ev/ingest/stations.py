"""Charging stations, with their ports."""

import numpy as np

from pyomo_ev.arrays import Array
from pyomo_ev.errors import Fault, InputError, listing
from pyomo_ev.files import PathLike
from pyomo_ev.ingest.layouts import STATIONS, folded
from pyomo_ev.ingest.options import ReadOptions
from pyomo_ev.ingest.records import Ledger, Stations
from pyomo_ev.ingest.tabular.places import coordinates, extent
from pyomo_ev.ingest.tabular.tables import Batch, open_tables
from pyomo_ev.ingest.zones import Zones

MAX_STATIONS = 1_000_000
MAX_PORTS = 100_000  # at one station

# The codes of the Alternative Fuels Data Center that rule a station out.
_EXCLUDED = {
    "fuel": ({"bd", "cng", "e85", "hy", "lng", "lpg", "rd"}, "for another fuel"),
    "status": ({"p", "t"}, "planned or out of service"),
}


def read_stations(path: PathLike, zones: Zones, options: ReadOptions) -> tuple[Stations, Ledger]:
    """The stations inside the zones that have a port, in the file's order."""
    ledger, parts = Ledger("stations"), []
    with open_tables(path, STATIONS, options, ledger) as tables:
        for batch in tables.batches():
            for role, (codes, cause) in _EXCLUDED.items():
                if role in batch:
                    rows, words = batch.words(role)
                    batch.drop(np.array([folded(word) in codes for word in words])[rows], cause)
            longitude, latitude = coordinates(batch, zones.bounds)
            place = zones.locate(longitude, latitude)
            batch.drop(place < 0, "outside every zone")
            ports = _ports(batch, options)
            batch.drop(ports == 0, "with no ports")
            parts.append([column[batch.kept] for column in (longitude, latitude, ports, place)])
            ledger.kept += int(batch.kept.sum())
            if ledger.kept > MAX_STATIONS:
                cause = f"has more than the limit of {MAX_STATIONS:,} stations"
                raise InputError(Fault(cause, file=str(path)))
        if not ledger.kept:
            raise tables.nothing_left(extent(zones.bounds))
    return Stations(*map(np.concatenate, zip(*parts, strict=True))), ledger


def _ports(batch: Batch, options: ReadOptions) -> Array:
    """The total where there is one, and else fast and slow ports together."""
    roles = [role for role in ("fast", "slow") if role in batch]
    named = any(f"stations.{role}" in options.columns for role in roles)
    if "ports" in batch and ("stations.ports" in options.columns or not named):
        roles = ["ports"]
    if not roles and not options.ports_per_station:
        cause = (
            "has no column for ports: name it with --column stations.ports=NAME, or give "
            f"--ports-per-station. The columns are {listing(batch.source.header, 60)}"
        )
        raise InputError(Fault(cause, file=batch.source.file))
    total = np.zeros(len(batch.kept), np.int64)
    blank = np.ones(len(batch.kept), bool)
    for role in roles:
        ports = batch.amounts(role, blank=0)
        valid = (ports <= MAX_PORTS) & (ports % 1 == 0)
        batch.refuse(~valid, role, lambda word: f"{word} is not a number of ports")
        total += np.where(valid, ports, 0).astype(np.int64)
        blank &= batch.each(role, lambda word: not word)
    return np.where(blank, min(options.ports_per_station or 0, MAX_PORTS), total)
