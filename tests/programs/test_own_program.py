"""A program from outside the package is solved, verified, rounded, compared and shown."""

from pathlib import Path

import pytest

import pyomo_ev

OWN = Path(__file__).with_name("own_program.py")


def test_it_is_solved_verified_and_rounded(tmp_path):
    city = pyomo_ev.read("by_hand").replace(demand=[[0, 18]], vacant=[30, 10.5])
    plan = pyomo_ev.solve(city, OWN)
    # Centre's rent of 9 a car is dearer than the 2 km to Depot, but half a car cannot leave.
    assert (plan.status, plan.program) == ("optimal", "kerb")
    expected = {"distance": 21 + 6, "utilisation": 16, "queue": 0, "rent": 0}
    assert plan.terms == pytest.approx(expected, abs=1e-6)
    assert plan.dispatch.values.tolist()[0] == ["vacant", "Centre", "Depot", 10]
    assert plan.rounding["terms"]["rent"] == pytest.approx(4.5)
    plan.save(tmp_path)
    opened = pyomo_ev.Plan.load(tmp_path)
    assert opened.to_dict() == plan.to_dict()
    assert opened.table("tariff").price.tolist() == [0, 9]
    assert "rent" in (tmp_path / "regions.csv").read_text().splitlines()[0]


def test_its_verifier_catches_a_wrong_model(tmp_path):
    wrong = tmp_path / "wrong.py"
    wrong.write_text(OWN.read_text().replace("lambda m: RENT *", "lambda m: 0.01 *"))
    assert pyomo_ev.solve(pyomo_ev.read("by_hand"), wrong).status == "inaccurate"


def test_it_is_shown_and_compared(cli):
    assert "kerb rent" in cli("solve", "by_hand", "-f", OWN).out
    run = cli("compare", "by_hand", "-f", OWN, "-s", "clarabel", "-s", "scs", "--json", "--out=o")
    assert run.code == 0
    assert [(r["program"], r["status"]) for r in run.json["runs"]] == [("kerb", "optimal")] * 2
