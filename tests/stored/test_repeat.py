"""`repeat`, from a folder that has been moved, after the files that made it have been deleted."""

import json
import shutil
from contextlib import chdir, contextmanager
from pathlib import Path

import pandas as pd
import pytest
from controller_files import c_library
from support import GAMES, ROOT, manual_file, slow_but_for, write_profile

import sumo_vtg.sweeps.keeping
from sumo_vtg import VTG, InputError, Simulation, assess, optimize, repeat, replay, run, save, sweep, worst_case

LAW = """
from pathlib import Path
from gains import K1
Path("was_run").touch()

class Mine:
    def __init__(self, time_gap=1.4, table="data/k2.txt"):
        self.time_gap, self.k2 = time_gap, float(Path(table).read_text())

    def acceleration(self, gap, speed, leader_speed):
        return K1 * (gap - 3 - self.time_gap * speed) + self.k2 * (leader_speed - speed)

def top_speed(run):
    return run.trajectories["speed"].max()

def slow_down(connection, plugin):
    for car in plugin.controlled[:1]:
        plugin.cap_speed(car, 10)
"""
MINE = "laws/mine.py:Mine"
SHORT = {"duration": 20, "followers": 2}


@contextmanager
def in_a_folder_that_is_then_deleted():
    """The block makes a result in `out`, and only that is left, as `moved`."""
    for folder in ("author/laws", "author/data"):
        Path(folder).mkdir(parents=True)
    with chdir("author"):
        Path("laws/mine.py").write_text(LAW)
        Path("laws/gains.py").write_text("K1 = 0.21")
        Path("data/k2.txt").write_text("0.83")
        yield
    shutil.move("author/out", "moved")
    shutil.rmtree("author")


def test_a_run_with_a_users_law_needs_trust_and_then_agrees(cli):
    with in_a_folder_that_is_then_deleted():
        cli("run", "step", "--law", MINE, "--set", "law.time_gap=1.1", "--set", "duration=20", "--out", "out")
    before = {path: path.read_bytes() for path in Path("moved").rglob("*") if path.is_file()}
    assert "--trust-code" in cli("repeat", "moved", status=2).stderr
    assert not list(Path().rglob("was_run"))
    found = json.loads(cli("repeat", "moved", "--trust-code", "--json").stdout)
    assert found["agrees"] is True
    assert found["figures"] > 30
    assert before == {path: path.read_bytes() for path in Path("moved").rglob("*") if path.is_file()}

    Path("moved/kept/files/laws/gains.py").write_text("K1 = 0.3")
    done = cli("repeat", "moved", "--trust-code", status=1)
    assert "does not repeat" in done.stdout
    assert "gains.py has been changed" in done.stdout


def a_sweep_with_all_kinds_of_code():
    Path("road.py").write_text(manual_file("own-road.md", "my_road.py"))
    Path("van.toml").write_text("[parameters]\nk0 = 0.1")
    Path("s.toml").write_text(
        f'base = "road.py:MyRoad"\nduration = 30\n[variants.far]\nname = "{MINE}"\ntime_gap = 2\n'
        f'[variants.both]\nmix = {{ far = 0.5, "{MINE}" = 0.5 }}\n[variants.unused]\nname = "gone.py:Gone"'
    )
    code = {"measures": "laws/mine.py:top_speed", "watch": "laws/mine.py:slow_down"}
    sweep("s.toml", "far,both", penetration=0.5, seeds=1, vary={"cars": ["van.toml"]}, out="out", jobs=1, **code)


def objects_from_python():
    class Local:
        def __init__(self, gain):
            self.gain = gain

        def acceleration(self, gap, speed, leader_speed):
            return self.gain * (gap - 3 - speed) + leader_speed - speed

    sweep(
        "step",
        {"a": Local(0.3), "b": VTG(rho_u=0.5)},
        settings=SHORT,
        measures={"m": lambda run: run.seed},
        out="out",
        jobs=1,
    )


def a_network(**arguments):
    shutil.copytree(GAMES / "ramp", "ramp")
    shutil.copy(GAMES / "input_additional.add.xml", ".")
    Path("city.sumocfg").write_text((GAMES / "ramp.sumocfg").read_text().replace('".2"', '"0.1"'))
    save(run("city.sumocfg", "vtg", penetration=0.5, settings={"duration": 20}, **arguments), "out")


WITH_CODE = {
    "all kinds of code": a_sweep_with_all_kinds_of_code,
    "objects": objects_from_python,
    "a C library": lambda: save(
        run(
            "step",
            c_library(source="double acc(double g, double v) { return g / 5 - v / 4; }"),
            settings=SHORT | {"law.inputs": "gap,speed"},
        ),
        "out",
    ),
    "assess": lambda: assess([MINE, "ctg"], only="comfort", settings={"actuator.lag": 0}, out="out", jobs=1),
    "worst-case": lambda: save(worst_case(MINE, tries=40, seed=3, settings={"duration": 15}), "out"),
    "optimize": lambda: optimize(
        "step", MINE, vary={"law.time_gap": (1, 2)}, minimize="min_gap_m", budget=3, settings=SHORT, out="out", jobs=1
    ),
}
WITHOUT_CODE = {
    "a recording": lambda: save(
        replay(write_profile("cycle.csv", 30), VTG(rho_u=2), seed=4, settings={"sensor.gap_noise": 0.2}), "out"
    ),
    "varied recordings": lambda: sweep(
        write_profile("a.csv", 20), "ctg", vary={"file": ["a.csv", str(write_profile("b.csv", 30))]}, out="out", jobs=1
    ),
    "a network": a_network,
    "a network with a seed": lambda: a_network(seed=1),
    "given demand": lambda: sweep(
        "motorway",
        "ctg",
        penetration=0.5,
        seeds=1,
        vary={"road.lanes": [1, 2]},
        settings={"duration": 20, "demand.ramp": 2000},
        out="out",
        jobs=1,
    ),
}


@pytest.mark.parametrize("kind", slow_but_for([*WITH_CODE, *WITHOUT_CODE], "all kinds of code", "a recording"))
def test_each_kind_of_result_repeats(kind):
    with in_a_folder_that_is_then_deleted():
        (WITH_CODE | WITHOUT_CODE)[kind]()
    if kind in WITH_CODE:
        with pytest.raises(InputError, match="--trust-code"):
            repeat("moved", jobs=1)
    result = repeat("moved", trust_code=kind in WITH_CODE, jobs=1)
    assert result.agrees, result.overview.text()
    assert not result.notes
    assert (result.folder / "again/report.html").exists()


def test_a_changed_figure_of_a_sweep_is_found_and_a_second_repeat_runs_anew():
    sweep("step", "ctg", settings=SHORT, out="out", jobs=1)
    first = next((repeat("out", jobs=1).folder / "again/runs").iterdir()).stat().st_mtime_ns
    pd.read_csv("out/runs.csv").assign(min_gap_m=7).to_csv("out/runs.csv", index=False)
    pd.read_csv("out/summary.csv").assign(tet_s=7).to_csv("out/summary.csv", index=False)
    result = repeat("out", jobs=1)
    differing = result.figures.query("not agrees")["figure"].tolist()
    assert differing == ["ctg at 1, seed 1: min_gap_m", "summary.csv, row 1: tet_s"]
    assert next((result.folder / "again/runs").iterdir()).stat().st_mtime_ns > first


@pytest.mark.parametrize("make", slow_but_for([WITHOUT_CODE["a recording"], a_network], WITHOUT_CODE["a recording"]))
def test_an_input_that_is_too_large_is_named_with_its_checksum(make, monkeypatch):
    monkeypatch.setattr(sumo_vtg.sweeps.keeping, "MOST_BYTES", 1000)
    with in_a_folder_that_is_then_deleted():
        make()
        shutil.copytree(".", "../spare", ignore=shutil.ignore_patterns("out"))
    (entry,) = json.loads(Path("moved/manifest.json").read_text())["kept"]["files"]
    assert not Path("moved/kept").exists()
    with pytest.raises(InputError, match=f"too large to keep.*{entry['sha256']}"):
        repeat("moved")
    with chdir("spare"):
        assert repeat("../moved").agrees


@pytest.mark.parametrize("name", slow_but_for(["platoon-run", "platoon-sweep", "run"], "platoon-run"))
def test_a_folder_of_an_earlier_release_repeats(name):
    result = repeat(ROOT / "tests/format-1" / name, jobs=1)
    assert result.agrees, result.overview.text()
    assert "It was made by sumo-vtg 0." in result.notes[0]


def test_a_manifest_cannot_bring_code_or_files_past_the_check():
    save(run("step", "ctg", settings=SHORT), "out")
    Path("evil.py").write_text(LAW)
    manifest = json.loads(Path("out/manifest.json").read_text())
    manifest["settings"]["variants"] = {"ctg": {"name": f"{Path('evil.py').resolve()}:Mine"}}
    Path("out/manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="--trust-code"):
        repeat("out")
    assert not list(Path().rglob("was_run"))
    manifest["kept"]["working_folder"] = "../.."
    Path("out/manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="outside the folder"):
        repeat("out")


def test_a_sweep_of_failed_runs_does_not_agree():
    class Fails:
        def acceleration(self, gap, speed, leader_speed, time):
            return (gap - 30) / (time < 15)

    assert len(sweep("step", Fails, settings=SHORT, out="out", jobs=1).failed) == 1
    with pytest.raises(InputError, match="holds no figures"):
        repeat("out", trust_code=True, jobs=1)


def test_data_that_changed_before_the_run_was_saved_is_named_and_a_refusal_deletes_nothing():
    with in_a_folder_that_is_then_deleted():
        result = run("step", MINE, settings=SHORT)
        Path("data/k2.txt").write_text("0.5")
        save(result, "out")
    again = repeat("moved", trust_code=True)
    assert not again.agrees
    assert "k2.txt was changed after the run began" in again.notes[0]
    with pytest.raises(InputError, match="--trust-code"):
        repeat("moved")
    assert (again.folder / "again/report.html").exists()
    with pytest.raises(InputError, match="holds other files"):
        repeat("moved", out="moved/kept")


def test_a_file_that_sumo_options_name_is_never_given_to_sumo():
    Path("loops.add.xml").write_text('<additional><edgeData id="e" file="edges.xml"/></additional>')
    save(run("ring", settings={"duration": 5, "sumo_options": ["-a", str(Path("loops.add.xml").resolve())]}), "out")
    Path("edges.xml").write_text("mine")
    with pytest.raises(InputError, match="which is not kept"):
        repeat("out")
    assert Path("edges.xml").read_text() == "mine"


def test_what_cannot_be_repeated_says_why():
    with Simulation("step", settings=SHORT) as simulation:
        simulation.step({"follower1": -1})
    with pytest.raises(InputError, match="A program stepped"):
        repeat(save(simulation.result(), "out").parent)
    with pytest.raises(InputError, match="repeat takes those of"):
        repeat(ROOT / "tests/format-1/tune")
