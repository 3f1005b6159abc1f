"""`compare`."""

import json
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats
from support import ROOT, actuator

from sumo_vtg import InputError, assess, compare, load_run, run, save, sweep

OLD = ROOT / "tests/format-1"
NOISY = {"sensor.gap_noise": 0.5, "duration": 20, "followers": 1}


def noisy_sweep(out, laws="ctg", settings=None, **arguments):
    return sweep("braking", laws, settings=NOISY | (settings or {}), out=out, jobs=1, **{"seeds": 4} | arguments)


def row_of(result, measure="min_gap_m"):
    (row,) = result.measures[result.measures["measure"] == measure].to_dict("records")
    return row


@pytest.mark.parametrize(("first_seed", "test"), [(1, stats.ttest_rel), (11, stats.ttest_ind)])
def test_two_sweeps_are_paired_by_seed_where_they_can_be(first_seed, test):
    first, second = noisy_sweep("a"), noisy_sweep("b", settings={"law.time_gap": 2}, first_seed=first_seed)
    result = compare("a", "b")
    options = {} if first_seed == 1 else {"equal_var": False}
    low, high = test(second.runs["min_gap_m"], first.runs["min_gap_m"], **options).confidence_interval()
    row = row_of(result)
    assert (row["difference"] - row["ci95"], row["difference"] + row["ci95"]) == pytest.approx((low, high))
    assert (row["paired"], row["differs"]) == (first_seed == 1, not low <= 0 <= high)
    changed = {"law.time_gap"} | ({"sweep.first_seed"} if first_seed > 1 else set())
    assert set(result.changed_settings["setting"]) == changed


def test_a_crash_in_a_few_seeds_decides_the_verdict_of_a_sweep_and_of_its_comparison():
    platoon = {"followers": 8, "radio.delay": 0.1, "law.time_gap": 0.7, "leader.decel": 4} | actuator(0.1, 0.2)
    clear, lossy = (
        sweep("hard-braking", "ploeg", settings=platoon | {"radio.loss": loss}, seeds=5, jobs=1, out=out)
        for loss, out in ((0, "clear"), (0.8, "lossy"))
    )
    assert 0 < (lossy.runs["verdict"] == "crashed").sum() < (lossy.runs["verdict"] == "avoided").sum()
    assert [clear.table["verdict"].item(), lossy.table["verdict"].item()] == ["avoided", "crashed"]
    assert compare("clear", "lossy").verdicts[["first", "second"]].to_numpy().tolist() == [["avoided", "crashed"]]


def test_the_command_on_two_laws_and_a_setting_that_only_one_side_varies(cli):
    first, second = noisy_sweep("a", vary={"leader.decel": [1, 4]}), noisy_sweep("b <i>", "robust-vtg")
    found = json.loads(cli("compare", "a", "b <i>", "--json", "--out", "out").stdout)
    rows = pd.DataFrame(found["measures"]).query("measure == 'min_gap_m'")
    assert rows[["law", "leader.decel"]].to_numpy().tolist() == [["ctg → robust-vtg", 1], ["ctg → robust-vtg", 4]]
    assert rows["difference"].tolist() == pytest.approx(
        (second.table["min_gap_m"][0] - first.table["min_gap_m"]).tolist()
    )
    assert {(x["first"], x["second"]) for x in found["verdicts"]} == {("crashed", "avoided")}
    assert {"law.name", "law.margin"} <= {row["setting"] for row in found["settings"]}
    assert "<i>" not in Path("out/report.html").read_text()
    assert Path("out/differences.png").exists()
    assert "paired by seed" in " ".join(cli("compare", "a", "b <i>").stdout.split())


def test_a_case_that_only_one_side_has_is_named():
    noisy_sweep("a", "ctg,vtg", seeds=1), noisy_sweep("b", "ctg,idm", seeds=1)
    result = compare("a", "b")
    assert set(result.measures["law"]) == {"ctg"}
    assert len(result.notes) == 2
    assert "are the same" in result.findings[2]


def test_a_law_whose_code_has_changed_is_named():
    for out, gain in {"a": 0.2, "b": 0.3}.items():

        class Mine:
            def acceleration(self, gap, speed, leader_speed, gain=gain):
                return gain * (gap - 3 - speed) + leader_speed - speed

        save(run("step", Mine(), settings={"duration": 20}), out)
    assert compare("a", "b").changed_settings["setting"].tolist() == ["code of Mine"]


def test_an_old_run_beside_a_new_one():
    old = load_run(OLD / "platoon-run")
    save(run(old.scenario, "ctg", settings={"actuator.lag": 0.3}), "new")
    result = compare(OLD / "platoon-run", "new")
    changed = result.changed_settings.set_index("setting")
    assert set(changed.index) == {"actuator.lag", "version.sumo_vtg", "version.code"}
    assert changed.loc["actuator.lag"].tolist() == ["0.0", "0.3"]
    assert row_of(result, "min_ttc_s")["difference"] == pytest.approx(
        load_run("new").summary["min_ttc_s"] - old.summary["min_ttc_s"]
    )


def test_two_assessments_under_two_actuators():
    for out, settings in {"a": actuator(), "b": actuator(0.1, 0.2)}.items():
        assess("idm", only="safety", settings=settings, out=out, jobs=1)
    verdicts = compare("a", "b").verdicts
    assert verdicts[["case", "first", "second"]].query("second == 'crashed'").to_numpy().tolist() == [
        [case, "avoided", "crashed"] for case in ("hard-braking", "fast-cut-in")
    ]


STORED = [
    "run",
    "platoon-run",
    "replay",
    "waves-run",
    "own-road-run",
    "sweep",
    "bottleneck-sweep",
    "platoon-sweep",
    "assess",
]


@pytest.mark.parametrize("name", STORED)
def test_a_folder_of_any_release_equals_itself(name):
    result = compare(OLD / name, OLD / name)
    assert result.findings[1:] == [
        "Their settings and versions are the same.",
        f"All {len(result.measures)} figures that both have are the same.",
    ]
    assert result.overview.rows
    assert save(result, "out").exists()


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [("run", "sweep", "two of a kind"), ("tune", "tune", "takes runs"), ("sweep", "nothing", "no result folder")],
)
def test_what_cannot_be_compared(first, second, cause):
    with pytest.raises(InputError, match=cause):
        compare(OLD / first, OLD / second)


def test_a_printed_row_names_its_case_and_its_numbers_add_up():
    noisy_sweep("a", vary={"leader.decel": [1, 4]}, seeds=2)
    noisy_sweep("b", vary={"leader.decel": [1, 4]}, seeds=2, first_seed=11)
    result = compare("a", "b")
    rows = result.measures.query("`leader.decel` == 4 and measure == 'min_gap_m'")
    ((_, decel, _, first, second, difference, _),) = result.text_table(rows).rows
    assert decel == "4"
    assert difference.split(" ± ")[0] == f"{rows['difference'].item():.3g}"
    assert float(second) - float(first) == pytest.approx(rows["difference"].item(), abs=0.1)


def test_a_setting_that_one_sweep_varies_is_listed_with_all_its_values():
    noisy_sweep("a", vary={"law.time_gap": [0.7, 1.5]}, seeds=1), noisy_sweep("b", "ctg", {"law.time_gap": 2}, seeds=1)
    first, second = compare("a", "b").changed_settings.set_index("setting").loc["law.time_gap"]
    assert (json.loads(first), float(second)) == ([0.7, 1.5], 2)
