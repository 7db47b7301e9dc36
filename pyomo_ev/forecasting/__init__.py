"""Turn a table of counts into forecasts and ambiguity sets. It knows nothing of cities."""
