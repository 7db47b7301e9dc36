"""From a Pyomo model to a solver and back. This layer knows cones, and nothing of vehicles."""
