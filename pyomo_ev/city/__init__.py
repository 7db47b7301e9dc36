"""Fit a city to its records, store it, and make its instance for a moment."""
