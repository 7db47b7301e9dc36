"""Find the packages, so that a new one cannot be left out of the wheel. setup.cfg has the rest."""

from setuptools import find_namespace_packages, setup

# The formulations and the instances stand at the top of the repository, where readers look first.
OUTSIDE = ["pyomo_ev.models", "pyomo_ev.datasets"]

setup(packages=[*find_namespace_packages(include=["pyomo_ev", "pyomo_ev.*"]), *OUTSIDE])
