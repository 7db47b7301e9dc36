"""The command line's contract."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from cities import SMALL

import pyomo_ev
from pyomo_ev.instance.reader import bundled


def test_solve_prints_a_dispatch(cli):
    run = cli("solve", "by_hand")
    assert run.code == 0
    assert "Verified" in run.out
    assert "from Depot  10 to Centre" in run.out


def test_json_holds_the_contract_even_with_a_solver_log(cli):
    run = cli("solve", "riverside", "--json", "--log")
    plan = run.json
    assert (plan["status"], plan["formulation"], plan["solver"]) == ("optimal", "conic", "clarabel")
    assert plan["objective"] == pytest.approx(sum(plan["terms"].values()))
    assert set(plan["seconds"]) == {"read", "build", "solver", "total"}
    assert set(plan["flows"][0]) == {"step", "kind", "origin", "destination", "vehicles"}
    assert set(plan["dispatch"][0]) == {"kind", "origin", "destination", "vehicles"}
    assert plan["certificate"]["cost"] == pytest.approx(plan["terms"]["utilisation"])
    assert "Clarabel" in run.err


@pytest.mark.parametrize(
    ("arguments", "code", "status", "message"),
    [
        ("solve", 2, "error", "required: FILE"),
        ("solve riversid", 2, "error", "did you mean riverside?"),
        ("solve .", 2, "error", "is a directory"),
        ("solve by_hand -f conik", 2, "error", "did you mean conic?"),
        ("solve by_hand --set thetta=1", 2, "error", "did you mean theta?"),
        ("solve by_hand --set theta=-1", 2, "error", "--set: theta: must be"),
        ("solve by_hand --set theta", 2, "error", "NAME=VALUE"),
        ("solve by_hand --time-limit 0", 2, "error", "above 0"),
        ("solve out_of_reach", 3, "infeasible", "too few"),
        ("solve by_hand -s clarabell", 4, "unavailable", "did you mean clarabel?"),
        ("solve riverside --time-limit 1e-9", 4, "time_limit", "MaxTime"),
        ("solve riverside --option max_iter=2", 4, "error", "MaxIterations"),
        ("solve by_hand --option nonsense=2", 4, "error", "refuses the option nonsense"),
        ("generate instance --regions 99999 --out a.dat", 2, "error", "from 1 to 10,000"),
    ],
)
def test_failures_have_a_status_and_a_cause(cli, arguments, code, status, message):
    run = cli(*arguments.split(), "--json")
    assert (run.code, run.json["status"]) == (code, status)
    assert message in run.json["errors"][0]
    assert cli(*arguments.split()).code == code


def test_set_changes_the_instance(cli):
    assert cli("solve", "by_hand", "--set", "theta=0", "--json").json["objective"] == pytest.approx(
        26
    )


def test_out_records_its_input_and_opens_again(cli):
    Path("city.dat").write_text(SMALL.replace(" B", ' "=1+1"'))
    printed = cli("solve", "city.dat", "--out", "plan", "--json").json
    assert pyomo_ev.Plan.load("plan").to_dict() == printed
    sha256 = hashlib.sha256(Path("city.dat").read_bytes()).hexdigest()
    assert printed["provenance"]["inputs"] == [{"file": "city.dat", "sha256": sha256}]
    assert {"pyomo-ev", "pyomo", "clarabel"} <= set(printed["provenance"]["versions"])
    assert len(pd.read_csv("plan/flows.csv")) == len(printed["flows"])
    assert set(pd.read_csv("plan/regions.csv").region) == {"A", "'=1+1", "C"}


def test_generate_repeats_from_its_seed(cli):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert cli("generate", "instance", "--regions", 7, "--seed", seed, "--out", name).code == 0
    assert Path("a").read_bytes() == Path("b").read_bytes()
    assert pyomo_ev.read("a") != pyomo_ev.read("c")


def test_bundled_instances_pass_check(cli):
    run = cli("check", *bundled(), "--json")
    assert run.code == 0
    assert len(run.json["files"]) >= 3


def test_no_output_replaces_an_input(cli):
    Path("flows.csv").write_text(SMALL)
    run = cli("solve", "flows.csv", "--out", ".")
    assert run.code == 2
    assert "also an input" in run.err
    assert os.listdir() == ["flows.csv"]


@pytest.mark.parametrize(
    ("trouble", "code"), [(OSError(28, "No space left on device"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_failed_write_spoils_no_earlier_result(cli, monkeypatch, trouble, code):
    cli("solve", "by_hand", "--out", "plan")
    before = {path: path.read_bytes() for path in Path("plan").iterdir()}
    write = Path.write_bytes

    def failing(path, content):
        write(path, content[: len(content) // 2])
        if path.name.endswith("plan.json"):
            raise trouble

    monkeypatch.setattr(Path, "write_bytes", failing)
    assert cli("solve", "riverside", "--out", "plan").code == code
    assert {path: path.read_bytes() for path in Path("plan").iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        ("--help", "pyomo pandas"),
        ("check riverside", "pyomo pandas"),
        ("solve riverside", "pandas scipy"),
    ],
)
def test_commands_import_only_what_they_need(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "pyomo_ev", *arguments.split()]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "pyomo_ev.cli" in imported
    assert not imported & set(unwanted.split())
