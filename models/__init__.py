"""The formulations: each file defines `model`, a Pyomo AbstractModel."""
