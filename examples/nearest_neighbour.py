"""A policy of your own: pyomo-ev simulate CITY ... --policy examples/nearest_neighbour.py"""

import numpy as np


def policy(instance):
    """Each region that is short of cars takes them from the nearest regions with cars to spare."""
    demand, labels = instance.demand[0], instance.REGIONS
    spare = np.trunc(instance.vacant - instance.vacant.sum() * demand / max(1, demand.sum()))
    for to in np.argsort(spare):
        for source in np.argsort(instance.distance[:, to]):
            cars = min(spare[source], -spare[to])
            if cars > 0 and instance.distance[source, to] < instance.max_vacant_distance:
                spare[source] -= cars
                spare[to] += cars
                yield "vacant", labels[source], labels[to], cars
