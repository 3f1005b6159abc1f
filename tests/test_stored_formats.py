"""What users stored with any release must open in this one. Never regenerate the files in format-1."""

import shutil
from pathlib import Path

import pytest
from support import ROOT

from sumo_vtg import load_scenario, load_sweep, report


@pytest.fixture(autouse=True)
def stored(in_scratch_folder):
    shutil.copytree(ROOT / "tests" / "format-1", "old")


def test_a_sweep():
    sweep = load_sweep("old/sweep")
    assert sweep.counts["ok"] == 2
    assert sweep.runs["law"].tolist() == ["human", "vtg"]
    assert sweep.runs["simulated_s"].tolist() == [90, 90]
    assert "Sweep of merge" in report("old/sweep").read_text()


def test_a_run():
    report("old/run")
    assert Path("old/run/ring.png").exists()


def test_a_scenario_and_its_car_file():
    scenario = load_scenario("old/scenario.toml")
    assert (scenario.demand.ramp, scenario.actuator.delay, scenario.variants["soft"]["rho_u"]) == (250, 0.2, 0.9)
    assert scenario.cars[0].parameters["time_gap"] == 1.3


def test_a_sweep_that_was_stopped_before_its_first_run():
    shutil.rmtree("old/sweep/runs")
    assert "0 of 2 runs" in report("old/sweep").read_text()
