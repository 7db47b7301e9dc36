"""From a fitted city to an instance of the service program."""

import numpy as np
import pytest
from conftest import ROOT
from towns import MONDAY, layout

import pyomo_ev
from pyomo_ev.city.journeys import count_journeys
from pyomo_ev.city.service import trip_values
from pyomo_ev.ingest.records import Trips
from pyomo_ev.steps import DAY, HOUR, Steps


@pytest.fixture
def journeys():
    """From region 0: 20 trips of 3 min to 1 on Monday, and 20 of 28 min to 2 on Saturday."""
    start = np.repeat([MONDAY + 8 * HOUR, MONDAY + 5 * DAY + 8 * HOUR], 20)
    duration = np.repeat([180, np.nan], 20)
    duration[0] = 9000  # a meter that was left running
    trips = Trips(start, np.zeros(40, int), np.repeat([1, 2], 20), duration, np.full(40, -1))
    return count_journeys(trips, np.full((3, 3), 28 * 60))


def test_trips_are_spread_by_destination_and_lag(journeys):
    steps, demand = Steps(MONDAY + 8 * HOUR + 900, 900, 3), np.outer([120, 0, 0], [1, 0, 0])
    supply, occupied = np.full((3, 3), 2), np.array([10, 0, 0])
    values = trip_values(journeys, steps, np.array([[60, 0, 0]]), demand, supply, occupied)
    # Three quarters go to 1 in a third of a step, and the rest to 2 in two steps.
    expected = np.array([[0, 60, 0], [0, 30, 0], [0, 0, 30]])
    assert values["dropoffs"].dense(0)[0] == pytest.approx(expected, abs=2e-3)
    assert values["incoming"].tolist() == [[0, 5, 0], [0, 0, 5], [0, 0, 0]]
    assert values["running_low"][1] == pytest.approx([0, 6 * 30 / 35, 6 * 5 / 35], abs=1e-3)


def test_each_region_reaches_a_quarter_of_the_ports():
    town = layout(ports=(1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 40))
    roads = town.roads(1, port_share=0.25)
    in_reach = roads["distance"].dense(np.inf) < roads["max_low_distance"]
    assert (in_reach @ town.ports >= 11).all()


def test_a_town_with_gps_ends_in_a_verified_dispatch(cli, town):
    at, recent = "--at=2024-01-08T08:00", f"--recent={town / 'trips.csv'}"
    assert (
        cli("instance", town / "city", at, recent, "--settings=service", "--out=now.dat").code == 0
    )
    plan = cli("solve", "now.dat", "--json").json
    assert (plan["formulation"], plan["status"]) == ("service", "optimal")
    assert plan["dispatch"]
    assert (
        "no band"
        in cli("instance", town / "city", at, "--settings=service", "--band-width=2", "--out=x").err
    )


def test_a_city_of_version_1_says_to_fit_again():
    city = pyomo_ev.City.load(ROOT / "tests" / "fixtures" / "version-1" / "city")
    with pytest.raises(pyomo_ev.InputError, match="fit again"):
        city.instance("2024-01-08T08:00", settings="service")
