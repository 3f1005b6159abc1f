"""A road from outside the package runs, sweeps and reports, and its results open without its file."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import manual_file

from sumo_vtg import InputError, ResultWarning, load_run, load_scenario, load_sweep, report, run, save, sweep
from sumo_vtg.common.user_code import by_value

SHORT = {"duration": 100}
RICH = """
from sumo_vtg.roads import Flow, SettingsTable
from sumo_vtg.roads.humans import Humans
from widths import EXTRA

class Works(SettingsTable):
    length: Positive = 50.0
    flow: Flow = 100.0

class MoodyHumans(Humans):
    mood: str = "calm"

class Rich(MyRoad):
    works: Works = Works(length=80)
    humans: MoodyHumans = MoodyHumans()

    def extra_measures(self, plugin):
        return {"works_m": self.works.length + EXTRA}
"""


@pytest.fixture(autouse=True)
def road(in_scratch_folder):
    Path("widths.py").write_text("EXTRA = 1")
    Path("my_road.py").write_text(manual_file("own-road.md", "my_road.py") + RICH)


@pytest.mark.slow
def test_a_run_has_the_roads_settings_and_opens_without_its_file(cli):
    limits = ["--set", "wide_speed=15", "--set", "flow=900", "--set", "humans.speed_spread=0", "--set", "duration=100"]
    cli("run", "my_road.py:Rich", "--penetration", "50%", *limits, "--out", "drop")
    Path("my_road.py").unlink()
    Path("drop/flow_speed.png").unlink()
    assert "Rich: vtg" in report("drop").read_text()
    assert Path("drop/flow_speed.png").exists()
    stored = load_run("drop")
    assert 0 < stored.summary["controlled_vehicles"] < stored.summary["vehicles"]
    assert (stored.summary["works_m"], stored.scenario.wide_speed, stored.scenario.duration) == (81, 15, 100)
    fastest = stored.trajectories.query("law == 'vtg'").groupby(stored.trajectories["position"] > 700)["speed"].max()
    assert fastest[False] < 15.01 < 25 < fastest[True]
    assert len(stored.fundamental_diagram()) > 0
    assert str(stored).startswith("<Run: On Rich, vtg drove")
    with pytest.raises(InputError, match="no code to run. Name the scenario as FILE.py:Rich"):
        run(stored.scenario)


def test_a_sweep_equals_its_runs_refuses_changed_code_and_opens_without_the_file():
    arguments = {"penetration": [0, 1], "seeds": 1, "vary": {"works.length": [10, 20]}, "settings": SHORT, "out": "out"}
    runs = sweep("my_road.py:Rich", "vtg", **arguments).runs
    assert runs["works_m"].tolist() == [11, 11, 21, 21]
    assert runs["outflow_veh_h"][1] == run("my_road.py:Rich", settings=SHORT).summary["outflow_veh_h"] > 1000
    pd.testing.assert_frame_equal(sweep("my_road.py:Rich", "vtg", **arguments).runs, runs)
    Path("widths.py").write_text("EXTRA = 2")
    with pytest.raises(InputError, match="the scenario's code was"):
        sweep("my_road.py:Rich", "vtg", **arguments)
    Path("my_road.py").unlink()
    pd.testing.assert_frame_equal(load_sweep("out").runs, runs)
    assert "Sweep of Rich" in report("out").read_text()
    assert {"outflow.png", "time_space.png", "flow_speed.png"} <= {path.name for path in Path("out").iterdir()}


def test_a_class_from_a_script_and_a_scenario_file_give_the_same_road():
    Path("my_road.py").write_text(manual_file("own-road.md", "my_road.py"))
    Path("files").mkdir()
    Path("files/busy.toml").write_text('base = "../my_road.py:MyRoad"\nflow = 3000\nduration = 100')
    kind, settings = runpy.run_path("my_road.py", run_name="__main__")["MyRoad"], {"flow": 3000, **SHORT}
    from_file = run("files/busy.toml")
    assert (from_file.scenario.name, load_scenario(kind).name) == ("busy", "MyRoad")
    assert run(kind, settings=settings).summary == from_file.summary
    study = sweep(kind, "vtg", penetration=1, seeds=1, settings=settings, out="out")
    assert study.runs["fuel_g_km"][0] == from_file.summary["fuel_g_km"]


def test_a_roads_fingerprint_is_the_same_in_every_process_and_follows_its_constants():
    def fingerprint():
        script = "import sumo_vtg; print(sumo_vtg.load_scenario('my_road.py:Rich').code_fingerprints())"
        return subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout

    assert fingerprint() == fingerprint()
    assert by_value(lambda x: x[1:]) != by_value(lambda x: x[2:])  # a slice is one constant from Python 3.14 on


@pytest.mark.slow
def test_a_changed_road_gets_a_folder_of_its_own():
    def folder():
        return save(run("my_road.py:MyRoad", settings={"duration": 5})).parent

    first = folder()
    Path("my_road.py").write_text(Path("my_road.py").read_text().replace("+ 300", "+ 400"))
    assert folder() != first
    assert json.loads((first / "manifest.json").read_text())["own_scenario"]["class"] == "MyRoad"


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("my_road.py", "", "", "Name the class too, as in my_road.py:MyRoad"),
        ("no_road.py:MyRoad", "", "", "Cannot read .*no_road.py"),
        ("my_road.py:Myroad", "", "", "defines no 'Myroad'. Did you mean 'MyRoad'"),
        ("my_road.py:Stream", "", "", "is no scenario. Make it a subclass of sumo_vtg.roads.Road"),
        ("my_road.py:MyRoad", "self.flow", "self.flw", r"lay out MyRoad: my_road.py, line \d+: AttributeError: .*flw"),
        ("my_road.py:MyRoad", "return RoadLayout", "RoadLayout", "must return a RoadLayout, not NoneType"),
        ("my_road.py:MyRoad", "def lay_out", "def layout", r"needs a method lay_out\(self, drivers\)"),
        ("my_road.py:MyRoad", '"to": 2', '"to": 7', "netconvert failed. .*'7' is not known"),
        ("my_road.py:MyRoad", '"wide narrow"', '"wide thin"', "There is no edge 'thin'"),
        ("my_road.py:MyRoad", '"narrow": self', '"narow": self', "no edge 'narow'. Did you mean 'narrow'"),
        ("my_road.py:MyRoad", '{"wide": 0, "narrow": self.drop_at}', '["wide"]', "takes the position of each edge"),
        ("my_road.py:MyRoad", "self.drop_at})", "self.drop_at}, detector=5500)", "from 0 to 1000 m, not 5500"),
        ("my_road.py:MyRoad", "self.drop_at})", "self.drop_at}, detector='wide')", "must be a position"),
        ("my_road.py:MyRoad", "self.drop_at})", "self.drop_at}, ramp_lanes=['wide'])", "no lane 'wide'. Did you"),
        ("my_road.py:MyRoad", "lcAssertive", "lcAsertive", "no vehicle type attribute 'lcAsertive'. Did you mean"),
        ("my_road.py:MyRoad", "lanes=2", "lanes=3", "'main' begins with 2 lane.s., and its Stream has more"),
        ("my_road.py:MyRoad", "lanes=2", "lanes=0", "needs at least one lane"),
        ("my_road.py:MyRoad", "lanes=2)]", "lanes=2)] * 2", "Two streams have the route 'main'"),
        ("my_road.py:MyRoad", "self.flow", "-self.flow", "The flow on 'main' is -2400.0: should be from 0"),
        ("my_road.py:Rich", '"works_m"', '"collisions"', "the name 'collisions' is taken"),
    ],
)
def test_a_mistake_gets_a_short_message(name, old, new, message):
    Path("my_road.py").write_text(Path("my_road.py").read_text().replace(old, new))
    with pytest.raises(InputError, match=message) as error:
        run(name, settings={"duration": 20})
    assert len(str(error.value)) < 250


def test_cars_from_several_calls_all_drive_and_those_of_a_flow_are_said_to_be_human():
    more = """
        routes += [element("route", {"id": "late", "edges": "narrow"}), *drivers.arrivals([Stream("late", 300)])]
        routes += [element("flow", {"id": "f", "route": "main", "period": 30})]
        corridor ="""
    Path("my_road.py").write_text(Path("my_road.py").read_text().replace("\n        corridor =", more))
    with pytest.warns(ResultWarning, match="<flow> or a <trip> are never ACC cars"):
        names = run("my_road.py:MyRoad", settings={"duration": 100, "flow": 600}).vehicles["vehicle"]
    assert {"main.1", "late.1", "f.0", "f.3"} <= set(names)


def test_an_object_of_the_class_is_a_scenario():
    Path("my_road.py").write_text(manual_file("own-road.md", "my_road.py"))
    road = runpy.run_path("my_road.py", run_name="__main__")["MyRoad"](flow=600, duration=30)
    assert run(road).summary == run("my_road.py:MyRoad", settings={"flow": 600, "duration": 30}).summary


def test_a_misspelt_setting_of_the_road_is_refused():
    with pytest.raises(InputError, match="Unknown setting 'works.lenght'. Did you mean 'works.length'"):
        load_scenario("my_road.py:Rich", {"works.lenght": 1})
