"""`assess`, as users run it."""

import json
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from support import actuator

from sumo_vtg import InputError, assess, report, run, stability

QUICK = "stability,safety,comfort"
SHORT = {"duration": 160, "warmup": 100, "road.merge_at": 300, "road.length": 700}
LAWS = """
class Smooth:
    def acceleration(self, gap, speed, leader_speed):
        return 0.2 * (gap - 3 - 1.5 * speed) + 0.8 * (leader_speed - speed)

class Dice:
    def acceleration(self, gap, speed, leader_speed, random):
        return 0.2 * (gap - 3 - 1.5 * speed) + 0.8 * (leader_speed - speed) + random.normal(0, 0.1)

class Broken(Smooth):
    def acceleration(self, gap, speed, leader_speed):
        return super().acceleration(gap, speed, leader_speed) / (speed - leader_speed < 30)
"""


@pytest.mark.slow
def test_its_figures_are_those_of_the_single_commands(cli):
    Path("mine.py").write_text(LAWS)
    done = cli("assess", "--laws", "mine.py:Smooth,vtg", "--only", QUICK, "--out", "out", "--json")
    rows = pd.read_csv("out/assessment.csv")
    assert list(rows)[:9] == ["law", "part", "case", "speed", "actuator", "filter", "figure", "value", "verdict"]
    assert [row["law"] for row in json.loads(done.stdout)["table"]] == ["Smooth", "vtg"]
    ours = rows.query("law == 'vtg' and actuator == 'paper'")
    for is_on in (False, True):
        alone = run("hard-braking", "vtg", settings=actuator(0.1, 0.2) | {"safety.filter": is_on}).summary
        found = ours[(ours["case"] == "hard-braking") & (ours["filter"] == is_on)]
        assert found["value"].tolist() == pytest.approx([alone["min_gap_m"], alone["impact_speed_m_s"]])
        assert set(found["verdict"]) == {alone["verdict"]} == {"avoided" if is_on else "crashed"}
    smooth = rows.query("law == 'Smooth' and actuator == 'paper'").set_index("figure")["value"]
    alone = stability("mine.py:Smooth", settings=actuator(0.1, 0.2)).summary
    assert smooth[["peak_gain", "max_string_stable_delay_s"]].tolist() == pytest.approx(
        [alone["peak_gain"], alone["max_string_stable_delay_s"]]
    )
    alone = run("stop-and-go", "mine.py:Smooth", settings=actuator(0.1, 0.2) | {"followers": 1}).summary
    assert smooth["decel_of_limit"] == pytest.approx(alone["decel_of_limit"])


@pytest.mark.slow
def test_capacity_resumes_and_is_that_of_a_run():
    options = {"settings": SHORT | actuator(0.1, 0.2), "out": "out", "seeds": 1}
    assess("robust-vtg", only="safety", **options)
    stored = {path: path.stat().st_mtime_ns for path in Path("out/runs").iterdir()}
    result = assess("robust-vtg", only="safety,capacity", jobs=2, **options)
    assert stored == {path: path.stat().st_mtime_ns for path in stored}
    outflows = result.figures.query("figure == 'outflow_veh_h'").set_index("case")["value"]
    for share in (0, 0.5, 1):
        alone = run("bottleneck", "robust-vtg", penetration=share, settings=options["settings"]).summary
        assert outflows[f"bottleneck {share:.0%}"] == pytest.approx(alone["outflow_veh_h"])
    assert set(result.figures["actuator"]) == {"paper", ""}
    page = report("out").read_text()
    assert page.index("<table>") < page.index("Outflow against safety") < page.index("Safety cases</h2>")
    with pytest.raises(InputError, match=r"safety\.margin"):
        assess("robust-vtg", **options | {"settings": options["settings"] | {"safety.margin": 2}})


def test_a_part_that_does_not_apply_or_fails_says_why_and_the_rest_go_on(cli):
    Path("mine.py").write_text(LAWS)
    laws = "mine.py:Dice,sumo-acc,mine.py:Broken"
    done = cli("assess", "--laws", laws, "--only", QUICK, "--set", "actuator.lag=0.3", "--out", "out", status=1)
    rows = pd.read_csv("out/assessment.csv").groupby(["law", "part"]).first()
    assert rows["verdict"]["Dice"].to_dict() == {
        "comfort": "within",
        "safety": "avoided",
        "stability": "not applicable",
    }
    assert set(rows["verdict"]["sumo-acc"]) == {"not applicable"}
    assert rows["verdict"]["Broken"].to_dict() == {
        "comfort": "within",
        "safety": "failed",
        "stability": "string-stable",
    }
    assert "random" in done.stdout
    assert re.search(r"^Dice +lag 0.3 s, delay 0 s +n/a +n/a ", done.stdout, re.MULTILINE)
    assert "ZeroDivisionError" in done.stdout
    assert set(rows["actuator"]) == {"lag 0.3 s, delay 0 s"}


@pytest.mark.parametrize(("ci95", "overlaps"), [(49, False), (51, True)])
def test_the_highest_outflow_names_those_within_reach(ci95, overlaps):
    result = assess("ctg,sumo-acc", only="stability", jobs=1)
    assert result.table["string stable"].tolist() == ["no/no", "n/a"]
    assert [row[:3] for row in result.overview.rows][1:3] == [["ctg", "paper", "no"], ["sumo-acc", "ideal", "n/a"]]
    flows = {"law": ["ctg", "sumo-acc"], "value": [2000, 1900], "ci95": ci95, "figure": "outflow_veh_h", "verdict": ""}
    figures = pd.DataFrame(flows | {"actuator": "paper", "case": "bottleneck 100%", "part": "capacity"})
    assert ("Its interval overlaps that of sumo-acc." in replace(result, figures=figures).findings) == overlaps


def test_a_crash_stands_out_on_the_page():
    result = assess("idm", only="safety", jobs=1)
    assert [row[1:] for row in result.overview.rows] == [["ideal", "none", "none"], ["paper", "2 of 11", "none"]]
    marked = re.findall(r'alert">([^<]*)', report(result.folder).read_text())
    assert [text.split(" at ")[0] for text in marked] == ["2 of 11", "crash", "crash"]


def test_variants_and_parameters():
    Path("mine.toml").write_text('base = "bottleneck"\n[variants.far]\nname = "ctg"\ntime_gap = 4')
    table = assess("ctg,far", only="stability", scenario="mine.toml", jobs=1).table
    assert table["string stable"].tolist() == ["no/no", "yes/yes"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"only": "saftey"}, "safety"),
        ({"laws": "vgt"}, "vtg"),
        ({"scenario": "ring"}, "road with a ramp"),
        ({"laws": "ctg", "settings": {"law.rho_u": 2}}, "rho_u"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(options, cause):
    with pytest.raises(InputError, match=cause):
        assess(**options)
    assert not Path("results").exists()
