"""Instances: one schema, and the `.dat` reader, writer and checks that follow it. No Pyomo."""

from pyomo_ev.instance.instance import Instance
from pyomo_ev.instance.reader import read
from pyomo_ev.instance.writer import write

__all__ = ["Instance", "read", "write"]
