"""The paper's measures of unfairness in one step, on what really happened."""

import numpy as np

from pyomo_ev.arrays import Array


def supply_unfairness(requests: Array, available: Array) -> float:
    """Σᵢ | rᵢ ÷ max(Sᵢ, 1) − Σr ÷ ΣS |"""
    city = requests.sum() / max(1, available.sum())
    return float(np.abs(requests / np.maximum(available, 1) - city).sum())


def utilisation_unfairness(charged: Array, arrivals: Array) -> float:
    """Σⱼ | cⱼ ÷ (Aⱼ + 1) − Σc ÷ Σ(A + 1) |, over station regions (5)."""
    return float(np.abs(charged / (arrivals + 1) - charged.sum() / (arrivals + 1).sum()).sum())
