"""The nominal program as a two-stage program, through mpi-sppy's extensive form.

It needs `pip install mpi-sppy`, and an instance with scenarios and a `band_penalty`:
python examples/extensive_form.py [CITY.dat]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from mpisppy.opt.ef import ExtensiveForm
from mpisppy.utils.sputils import attach_root_node
from pyomo_ev.models.nominal import model

import pyomo_ev
import pyomo_ev.plugins

city = pyomo_ev.read(*sys.argv[1:] or ["riverside"])
if not city.SCENARIOS or city.band_penalty is None:
    sys.exit("the instance needs scenarios and a band_penalty")
mean_supply = np.tensordot(city.probability, city.scenario_supply, 1)


def create_scenario(name):
    """Return the model in which this scenario's demand is certain. Supply counts at its mean."""
    n = city.SCENARIOS.index(name)
    certain = city.replace(
        SCENARIOS=None,
        probability=None,
        scenario_demand=None,
        scenario_supply=None,
        demand=city.scenario_demand[n],
        supply=mean_supply,
    )
    with TemporaryDirectory() as folder:
        pyomo_ev.write(certain, path := Path(folder, "scenario.dat"))
        scenario = model.create_instance(str(path))
    # The cars are sent before demand is known. Only the band's shortfalls depend on it.
    attach_root_node(
        scenario, scenario.distance_cost, [scenario.vacant_flow, scenario.charging_flow]
    )
    scenario._mpisppy_probability = float(city.probability[n])
    return scenario


form = ExtensiveForm({"solver": "clarabel"}, list(city.SCENARIOS), create_scenario)
form.solve_extensive_form()
print(f"mpi-sppy's extensive form: {form.get_objective_value():.4f}")
print(f"pyomo-ev's nominal model:  {pyomo_ev.solve(city, 'nominal').objective:.4f}")
