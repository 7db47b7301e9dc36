"""The `conic` program as one would write it by hand in CVXPY, on Clarabel's defaults.

It is handed its arrays ready-made, and neither checks them nor verifies or rounds its answer.

    python benchmarks/baseline.py ARRAYS.pickle
"""

import pickle
import sys
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from scipy import sparse


def arrays(city):
    """All that `solve` needs of an instance with conserving dynamics. This part is never timed."""
    steps, regions = city.demand.shape
    cells = steps * regions

    def incidence(ends):
        one_step = sparse.csr_array(
            (np.ones(len(ends)), (ends, np.arange(len(ends)))), (regions, len(ends))
        )
        return sparse.kron(sparse.eye_array(steps), one_step, format="csr")

    def carry(name):
        """From the cells of one step to those of the next."""
        step, origin, destination = city.table(name).index
        places = (step + 1) * regions + destination, step * regions + origin
        return sparse.csr_array((city.table(name).values, places), (cells + regions, cells))[:cells]

    def root(subject):
        r = city.root(subject)
        matrix = sparse.csr_array((r.value, (r.row, r.cell)), (r.row.max(initial=0) + 1, cells))
        return city.radius(subject) * matrix

    def at_first_step(values):
        return np.append(values, np.zeros(cells - regions))

    demand, supply = city.demand.ravel(), city.supply.ravel()
    demand_margin, supply_margin = (
        np.sqrt(root(subject).power(2).sum(axis=0)) for subject in ("demand", "supply")
    )
    high, planned = demand + demand_margin, (supply - supply_margin).clip(0)
    station = np.tile(city.ports > 0, steps)
    priced = station & (supply + supply_margin > 0)
    delay = sparse.eye_array(cells, k=-regions, format="csr")
    stranded = np.tile(city.stranded, steps)
    x, y = city.vacant_arcs, city.charging_arcs
    return SimpleNamespace(
        x_cost=np.tile(x.length, steps),
        x_out=incidence(x.origin),
        x_in=incidence(x.destination),
        y_cost=city.beta * np.tile(y.length, steps),
        y_out=incidence(y.origin)[~stranded],
        y_in=incidence(y.destination)[station],
        Pv=carry("vacant_to_vacant"),
        Po=carry("vacant_to_occupied"),
        Pl=carry("vacant_to_low")[~stranded],
        Qv=carry("occupied_to_vacant"),
        Qo=carry("occupied_to_occupied"),
        new_vacant=at_first_step(city.vacant) + delay @ planned,
        new_occupied=at_first_step(city.occupied),
        new_low=at_first_step(city.low_battery)[~stranded],
        new_at_station=(at_first_step(city.at_station) - delay @ planned)[station],
        station_delay=delay[station][:, station],
        ports=np.tile(city.ports, steps)[station],
        ratio_low=city.ratio_low.ravel(),
        ratio_high=city.ratio_high.ravel(),
        low=(demand - demand_margin).clip(0) if city.lower_band == "two_sided" else high,
        high=high,
        priced=np.flatnonzero(priced[station]),
        supply=supply[priced],
        root=root("supply")[:, priced],
        theta=city.theta,
        exponent=float(city.exponent),
        offset=city.arrival_offset,
        band_penalty=city.band_penalty,
        queue_penalty=city.queue_penalty,
    )


def solve(d):
    """The optimum. Every vector runs over (step, region) or (step, arc), flattened."""
    x, y = (cp.Variable(len(cost), nonneg=True) for cost in (d.x_cost, d.y_cost))
    available, occupied = cp.Variable(len(d.high), nonneg=True), cp.Variable(len(d.high))
    arrivals, scarcity = cp.Variable(len(d.ports)), cp.Variable(len(d.priced))
    vacant = available - (d.x_in - d.x_out) @ x
    constraints = [
        vacant == d.Pv @ available + d.Qv @ occupied + d.new_vacant,
        occupied == d.Po @ available + d.Qo @ occupied + d.new_occupied,
        d.x_in @ x <= available,  # which is outflow ≤ V
        d.y_out @ y == d.Pl @ available + d.new_low,
        arrivals == d.y_in @ y,
        scarcity >= cp.power(arrivals[d.priced] + d.offset, -d.exponent),
    ]
    cost = d.x_cost @ x + d.y_cost @ y
    cost += d.theta * (d.supply @ scarcity + cp.norm(d.root @ scarcity))
    idle = cp.multiply(d.ratio_low, available) - d.low
    short = d.high - cp.multiply(d.ratio_high, available)
    if d.band_penalty:
        cost += d.band_penalty * cp.sum(cp.pos(idle) + cp.pos(short))
    else:
        constraints += [idle <= 0, short <= 0]
    if d.queue_penalty:
        present = cp.Variable(len(d.ports))  # B + A
        constraints.append(present == d.station_delay @ present + arrivals + d.new_at_station)
        cost += d.queue_penalty * cp.sum(cp.pos(present - d.ports))
    return cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)


if __name__ == "__main__":
    print(solve(pickle.loads(Path(sys.argv[1]).read_bytes())))
