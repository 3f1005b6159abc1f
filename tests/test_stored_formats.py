"""What users stored with any release must open in this one. Never regenerate the files in format-1."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT

from sumo_vtg import InputError, load_run, load_scenario, load_sweep, replay, report, run, save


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


@pytest.mark.parametrize("folder", ["run", "platoon-run", "replay", "waves-run", "own-road-run"])
def test_load_run_opens_a_run_of_any_release(folder):
    stored, path = load_run(f"old/{folder}"), Path("old", folder)
    assert stored.summary == json.loads((path / "summary.json").read_text())
    assert stored.trajectories["speed"].tolist() == pd.read_csv(path / "trajectories.csv")["speed"].tolist()
    assert len(stored.vehicles) == len(pd.read_csv(path / "vehicles.csv"))
    assert (stored.overrides is not None, stored.recorded is not None) == (stored.scenario.is_road, folder == "replay")
    assert f"{stored.label} drove" in stored.findings[0]
    assert stored.overview.rows


def test_load_run_gives_back_what_was_saved():
    made = run("merge", "vtg-0.75", penetration=0.5, seed=3, settings={"duration": 20})
    stored = load_run(save(made, "new").parent)
    for name in ("summary", "penetration", "seed", "notes", "road", "transport", "label", "findings", "study"):
        assert getattr(stored, name) == getattr(made, name)
    assert stored.scenario.model_dump() == made.scenario.model_dump()
    assert stored.law.fixed["rho_u"] == 0.75
    for name in ("trajectories", "vehicles", "overrides"):
        pd.testing.assert_frame_equal(getattr(stored, name), getattr(made, name), check_dtype=False, rtol=1e-11)
    with pytest.raises(InputError, match="was loaded from a folder"):
        save(stored, "copy")
    with pytest.raises(InputError, match="Name it as 'vtg-0.75'"):
        run(stored.scenario, stored.law)
    with pytest.raises(InputError, match="not of a run. Use load_sweep"):
        load_run("old/sweep")


def test_a_scenario_and_its_car_file():
    scenario = load_scenario("old/scenario.toml")
    assert (scenario.demand.ramp, scenario.actuator.delay, scenario.variants["soft"]["rho_u"]) == (250, 0.2, 0.9)
    assert scenario.cars[0].parameters["time_gap"] == 1.3


def test_a_sweep_that_was_stopped_before_its_first_run():
    shutil.rmtree("old/sweep/runs")
    assert "0 of 2 runs" in report("old/sweep").read_text()


@pytest.mark.parametrize("folder", sorted(path.parent.name for path in ROOT.glob("tests/format-1/*/manifest.json")))
@pytest.mark.slow
def test_every_commands_folder_opens(cli, folder):
    printed = json.loads(cli("report", f"old/{folder}", "--json").stdout)
    version = json.loads((ROOT / "tests/format-1" / folder / "manifest.json").read_text())["versions"]["sumo_vtg"]
    assert f"sumo-vtg {version}" in Path("old", folder, "report.html").read_text()
    if "sweep" in folder:
        stored = pd.read_csv(ROOT / "tests/format-1" / folder / "summary.csv")
        pd.testing.assert_frame_equal(pd.read_csv(f"old/{folder}/summary.csv")[stored.columns], stored)
    else:
        assert printed == json.loads((ROOT / "tests/format-1" / folder / "summary.json").read_text())


def test_a_calibrated_car_and_a_stored_run_are_still_input():
    car = next(Path("old/calibrate").glob("*.toml"))
    assert replay("old/replay/trajectories.csv", cars=[car]).summary["controlled_vehicles"] == 1


@pytest.mark.parametrize(
    "command", ["sweep merge --set duration=90 --seeds 2 --out old/sweep", "reproduce --only step --out old/reproduce"]
)
def test_nothing_is_added_to_the_runs_of_a_release(cli, command):
    before = {path: path.read_bytes() for path in Path("old").rglob("*.json")}
    assert "made by sumo-vtg 0.1.0" in cli(*command.split(), status=2).stderr
    assert {path: path.read_bytes() for path in Path("old").rglob("*.json")} == before
