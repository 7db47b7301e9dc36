"""A policy that asks for the service instance, and improves one of its forecasts.

Run it with: pyomo-ev simulate CITY ... --policy examples/known_dropoffs.py
"""

import numpy as np

import pyomo_ev

instance_settings = "service"
planner = pyomo_ev.Planner()


def policy(instance):
    """Expect each occupied car where it is counted, which in the simulator is its destination."""
    usual, occupied = instance.incoming.sum(axis=0), instance.occupied
    known = usual.sum() * occupied / max(1, occupied.sum())
    incoming = instance.incoming * known / np.maximum(usual, 1e-9)
    return planner.solve(instance.replace(incoming=incoming)).dispatch
