"""From counts to forecasts, ambiguity sets and transitions: a fitted city, and its instances."""
