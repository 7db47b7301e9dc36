"""Measures of unfairness, on what really happened."""

import numpy as np

from pyomo_ev.arrays import Array

BUSY = 100  # requests a day, below which a region's share of unserved ones is mostly chance


def supply_unfairness(requests: Array, available: Array) -> float:
    """Return the paper's Σᵢ | rᵢ ÷ max(Sᵢ, 1) − Σr ÷ ΣS | for one step."""
    city = requests.sum() / max(1, available.sum())
    return float(np.abs(requests / np.maximum(available, 1) - city).sum())


def utilisation_unfairness(charged: Array, arrivals: Array) -> float:
    """Return the paper's Σⱼ | cⱼ ÷ (Aⱼ + 1) − Σc ÷ Σ(A + 1) | (5), over station regions."""
    return float(np.abs(charged / (arrivals + 1) - charged.sum() / (arrivals + 1).sum()).sum())


def worst_unserved(requests: Array, unserved: Array) -> float | None:
    """Return the share unserved in the busy region at the 90th percentile, from daily counts."""
    busy = requests >= BUSY
    if not busy.any():
        return None
    return float(np.quantile(unserved[busy] / requests[busy], 0.9, method="inverted_cdf"))
