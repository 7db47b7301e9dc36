"""Short runs of HIVE. It takes over logging when it is imported, so each has its own process."""

import json
import subprocess
import sys
from importlib.util import find_spec

import pandas as pd
import pytest

from pyomo_ev.cli import main

needs_hive = pytest.mark.skipif(not find_spec("nrel"), reason="the extra hive is not installed")

# What a user of HIVE would write. It prints the km of moves, and the requests that were picked up.
OWN_RUN = """
import json, sys
from nrel.hive.app.hive_cosim import crank
from nrel.hive.dispatcher.instruction_generator.dispatcher import Dispatcher
from nrel.hive.initialization.load import load_config, load_simulation
from pyomo_ev import City
from pyomo_ev.hive.generator import PolicyGenerator

config = load_config(sys.argv[1]).suppress_logging()
ours = PolicyGenerator(City.load(sys.argv[2]), "service")
run = crank(load_simulation(config, (ours, Dispatcher(config.dispatcher))), 120, flush_events=False)
events = [event for _, event in run.runner_payload.e.reporter.reports]
moved = sum(e["distance_km"] for e in events if e.get("vehicle_state") == "Repositioning")
print(json.dumps([moved, sum("pickup_time" in e for e in events), ours.fallbacks]))
"""


def arguments(town, *options):
    day = "--from=2024-01-08", "--until=2024-01-09", "--hours=7-10", "--simulator=hive"
    return ["simulate", f"{town}/city", f"--trips={town}/trips.csv", *day, *options]


@pytest.fixture(scope="module")
def folder(town, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hive")
    assert main(arguments(town, "--policy=none", "--policy=service", f"--out={folder}")) == 0
    return folder


@needs_hive
def test_a_policy_steers_hive_and_its_requests_are_accounted_for(folder):
    study, steps = (
        json.loads((folder / "study.json").read_text()),
        pd.read_csv(folder / "steps.csv"),
    )
    default, service = (study["policies"][name] for name in ("none", "service"))
    assert study["simulator"] == {"name": "hive", "streets": "straight lines at 40 km/h"}
    assert (service["steps"], service["fallbacks"], study["trade_off"]) == (3, 0, [])
    assert service["distance"] > default["distance"]
    assert 0 < service["wait"] < default["wait"] < 10
    assert 0 < service["pickup_distance"] < default["pickup_distance"]
    waits = f"waits of {service['wait']:.2f} against {default['wait']:.2f} minutes"
    assert waits in (folder / "report.html").read_text()
    # All but the requests that are open as the hours begin or end.
    totals = steps.groupby("policy").sum()
    assert list(totals.served + totals.unserved) == pytest.approx(list(totals.demand), rel=0.05)


@needs_hive
@pytest.mark.slow
def test_a_user_of_hive_can_run_the_scenario_with_the_generator(folder, town, tmp_path):
    scenario = folder / "hive" / "2024-01-08" / "scenario.yaml"
    command = [sys.executable, "-c", OWN_RUN, scenario, town / "city"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    moved, served, fallbacks = json.loads(done.stdout.splitlines()[-1])
    assert (moved > 1, served > 20, fallbacks) == (True, True, {})


def test_without_hive_the_command_says_what_to_install(cli, town, monkeypatch):
    monkeypatch.setattr("pyomo_ev.hive.simulator.find_spec", lambda _: None)
    result = cli(*arguments(town, "--out=out"))
    assert (result.code, "[hive]" in result.err) == (4, True)


def test_matching_cannot_be_chosen_in_hive(cli, town):
    result = cli(*arguments(town, "--matching=nearest", "--out=out"))
    assert (result.code, "its own dispatcher" in result.err) == (2, True)
