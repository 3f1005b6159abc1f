"""Oversized requests, absurd values, a user's exit and damaged folders each get a short message."""

import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sumo_vtg import InputError, LawError, ResultWarning, assess, load_run, load_scenario, report, run, save, sweep
from sumo_vtg.assessment.plan import AssessPlan
from sumo_vtg.settings.base import flatten
from sumo_vtg.settings.loading import parse_changes


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("assess --seeds 1000000", "the cap is 200,000"),
        ("run merge --set demand.mainline=100000 --set duration=999999", "the cap is 2,000,000"),
        ("sweep ring --first-seed 2147483647 --seeds 2", "A seed is"),
        ("run step --set leader.time=1e308", "leader.time"),
        ("run step --set law.k1=1e308", "k1 must be at most"),
        ("run step --set followers=" + "9" * 5000, "followers"),
        ("run step --set law.k1=" + "[" * 3000, "k1"),
        ("run step --set " + "a." * 3000 + "b=1", "too many parts"),
        ("run ring --set road.speed=1e7", "road.speed"),
    ],
    ids=lambda value: value[:40],
)
def test_an_oversized_request_is_refused(cli, line, cause):
    assert cause in cli(*line.split(), status=2).stderr


def test_the_size_of_an_assessment_is_the_number_of_its_tasks():
    plan = AssessPlan(["a", "b", "c"], ["stability", "safety", "capacity"], ["ideal", "paper"], 4, 1)
    assert plan.size() == len(plan.tasks())


NUMBERS = [
    (name, key)
    for name in ("step", "cut-in", "cut-out", "fast-cut-in", "stop-and-go", "ring", "merge")
    for key, value in flatten(load_scenario(name).model_dump()).items()
    if type(value) is float and key != "duration" and not key.startswith("cut_in.car")
]


@settings(max_examples=60)
@given(st.sampled_from(NUMBERS), st.sampled_from(["1e308", "1e15", "1e-300", "9" * 400]))
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_no_value_ends_in_an_error_that_is_not_ours(setting, value):
    name, key = setting
    try:
        summary = run(name, settings={"duration": 22, **parse_changes([f"{key}={value}"])}).summary
    except (InputError, LawError) as error:
        assert "SUMO cannot" not in str(error)
    else:
        assert json.dumps(summary, allow_nan=False)


@pytest.mark.parametrize(("law", "share", "key"), [("vtg", 0, "humans.desired_speed"), ("idm", 1, "law.desired_speed")])
def test_a_start_that_sumo_would_reject_is_refused_by_its_key(law, share, key):
    with pytest.raises(InputError, match=f"Raise {key}, or lower start.speed"):
        run("ring", law, penetration=share, settings={key: 15})


def test_a_delay_of_too_many_steps_is_not_analysed():
    result = run("step", settings={"step": 0.001, "actuator.delay": 5, "duration": 11, "followers": 1})
    assert "would take hours" in save(result).read_text()


QUITS = """
import sys
class Quits:
    def acceleration(self, gap, speed, leader_speed):
        sys.exit()
class QuitsForAll:
    def accelerations(self, gap, speed, leader_speed):
        sys.exit(0)
class QuitsWhenCopied(Quits):
    def __deepcopy__(self, memo):
        sys.exit()
"""


@pytest.mark.parametrize("law", ["Quits", "QuitsForAll", "QuitsWhenCopied"])
def test_a_laws_exit_is_its_failure(cli, law):
    Path("quits.py").write_text(QUITS)
    assert "SystemExit" in cli("run", "step", "--law", f"quits.py:{law}", status=1).stderr


def test_a_laws_exit_is_a_failed_row():
    Path("quits.py").write_text(QUITS)
    assert "Quits raised SystemExit" in sweep("step", "quits.py:Quits", jobs=1).failed["error"].iloc[0]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("trajectories.csv", lambda text: text[:5000] + "1"),
        ("trajectories.csv", lambda text: "a,b\n1,2\n"),
        ("trajectories.csv", lambda text: text.replace("\n0", "\nx", 1)),
        ("summary.json", lambda text: "{}"),
        ("manifest.json", lambda text: text[:300]),
        ("manifest.json", lambda text: text.replace('"label"', '"gone"')),
    ],
)
def test_a_damaged_file_of_a_run_is_named(name, damage):
    result = run("step", settings={"duration": 12})
    path = save(result).with_name(name)
    path.write_text(damage(path.read_text()))
    for read in (report, load_run):
        with pytest.raises(InputError, match=name):
            read(path.parent)
    assert len(load_run(save(result)).trajectories) == len(result.trajectories)


def test_trajectories_that_end_early_are_warned_of():
    path = save(run("step", settings={"duration": 12})).with_name("trajectories.csv")
    path.write_text("".join(path.read_text().splitlines(True)[:101]))
    with pytest.warns(ResultWarning, match="has 100 rows, and was stored with 605"):
        load_run(path.parent)


def test_a_damaged_task_of_an_assessment_is_named(cli):
    assess("ctg", only="comfort", jobs=1, out="out")
    path = next(Path("out/runs").iterdir())
    path.write_text("{}")
    assert f"{path.name} is damaged" in cli("report", "out").stderr
