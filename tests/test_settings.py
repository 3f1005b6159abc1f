import re
from pathlib import Path

import pandas as pd
import pytest

from sumo_vtg import VTG, InputError, load_scenario, run
from sumo_vtg.common.files import read_table, write_csv
from sumo_vtg.runs.loading import KINDS
from sumo_vtg.settings.resolving import resolve_law


@pytest.mark.parametrize(
    ("scenario", "settings", "message"),
    [
        ("merge", {"actuator.dealy": 1}, "Did you mean 'actuator.delay'"),
        ("merge", {"lag": 1}, "Did you mean 'actuator.lag'"),
        ("merge", {"law.rho_w": 1}, "Did you mean 'law.rho_"),
        ("ring", {"demand.mainline": 1}, "Unknown setting 'demand.mainline'"),
        ("merge", {"duration": "long"}, "duration = 'long'"),
        ("merge", {"duration": True}, "duration = True"),
        ("merge", {"duration": 1e9}, "10,000,000"),
        ("merge", {"step": 0.0125}, "milliseconds"),
        ("merge", {"road.length": 700}, "acceleration lane"),
        ("merge", {"guard": False}, "rings"),
        ("ring", {"start.cars": 100}, "do not fit"),
        ("ring", {"cars": "bmw-x6"}, "Did you mean 'bmw-x5'"),
        ("mrege", {}, "Did you mean 'merge'"),
        ("step", {"leader.new_speed": 20}, "no step"),
    ],
)
def test_refusals_name_the_cause(scenario, settings, message):
    with pytest.raises(InputError, match=re.escape(message)):
        run(scenario, settings=settings)


def test_a_setting_that_would_change_nothing_is_refused():
    for law, key in (("ctg", "law.rho_v"), ("vtg-0.75", "law.rho_u")):
        with pytest.raises(InputError, match=key):
            resolve_law(law, load_scenario("merge", {key: 0.5}))


@pytest.mark.parametrize("name", ["merge", "ring"])
def test_built_in_files_hold_the_defaults(name):
    own = {"name", "law", "variants", "sweep", "events"}
    assert load_scenario(name).model_dump(exclude=own) == KINDS[name]().model_dump(exclude=own)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_builds_on_a_base_and_finds_its_cars(encoding):
    Path("study").mkdir()
    Path("study/mine.toml").write_text("[parameters]\nk1 = 0.2\ntime_gap = 1.4\n", encoding)
    text = 'base = "merge"\ncars = ["mine.toml"]\n[demand]\nramp = 300\n[law]\nk1 = 0.3\n'
    Path("study/s.toml").write_text(text, encoding, newline="\r\n")
    scenario = load_scenario("study/s.toml")
    assert (scenario.demand.ramp, scenario.demand.mainline) == (300, 2000)
    assert resolve_law("vtg-0.75", scenario).build(scenario, scenario.cars[0]) == VTG(k1=0.3, time_gap=1.4, rho_u=0.75)


def test_a_table_given_in_part_keeps_its_kinds_defaults():
    Path("s.toml").write_text('kind = "ring"\n[humans]\nspeed_spread = 0.05\n')
    assert load_scenario("s.toml").humans.awareness == 1


def test_a_parameter_that_equals_its_default_still_wins_over_the_cars():
    gaps = run("cut-in", VTG(time_gap=VTG.time_gap)).trajectories.query("time == 0")["gap"].dropna()
    assert gaps.tolist() == pytest.approx([3 + 20 * VTG.time_gap] * 4)


def test_an_empty_car_file_is_not_the_default_car():
    Path("empty.toml").touch()
    with pytest.raises(InputError, match="has no .parameters"):
        load_scenario("merge", {"cars": "empty.toml"})


def test_a_later_format_is_refused():
    Path("s.toml").write_text('format = 2\nbase = "ring"\n')
    with pytest.raises(InputError, match="format 2"):
        load_scenario("s.toml")


def test_names_stay_text_in_csv():
    names = ["=1+1", "007", "NA", "-12#0", 'a,"b"']
    write_csv(Path("t.csv"), pd.DataFrame({"vehicle": names}))
    assert Path("t.csv").read_text().splitlines()[1] == "'=1+1"
    assert read_table(Path("t.csv"))["vehicle"].tolist() == names
