"""A network, a C library or an FMU as a law."""

import gc
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pandas as pd
import pytest
from controller_files import (
    PYTHON,
    PYTHON_FMU,
    C,
    c_library,
    fmu,
    linear_network,
    network,
    python_fmu,
    recurrent_network,
)
from support import GAMES, actuator, slow_but_for

from sumo_vtg import CTG, InputError, Simulation, assess, attach, run, stability, sweep
from sumo_vtg.settings.resolving import resolve_law
from sumo_vtg.settings.schema import Settings
from sumo_vtg.sumo.launch import start_sumo

THREE = {"law.inputs": "gap,speed,leader_speed"}
LINEAR = CTG(k1=0.2, k2=0.8, time_gap=1.2)
SHORT = {"duration": 40, "warmup": 10}
MOTION = ["time", "position", "speed", "gap"]
KINDS = {
    "c": lambda: (c_library(), THREE),
    "fmi2": lambda: (fmu(), {}),
    "fmi3": lambda: (fmu(version=3), {}),
    "recurrent": lambda: (recurrent_network(), THREE),
}


def python_law():
    Path("smooth.py").write_text(PYTHON)
    return "smooth.py:Smooth"


def assert_close(first, second):
    first, second = (getattr(x, "trajectories", x) for x in (first, second))
    assert first["vehicle"].nunique() > 3
    np.testing.assert_allclose(first[MOTION], second[MOTION], rtol=0, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("scenario", "settings"), [("cut-in", actuator(0.1, 0.2)), ("merge", SHORT)])
def test_a_law_with_state_drives_the_same_in_every_form(kind, scenario, settings):
    file, own = KINDS[kind]()
    result = run(scenario, file, settings=settings | own)
    assert_close(result, run(scenario, python_law(), settings=settings))
    assert not any("share" in note for note in result.notes)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["step", "merge"])
def test_and_on_two_workers(cli, scenario):
    Path("here").mkdir()
    Path(python_law().partition(":")[0]).rename("here/smooth.py")
    c_library("here/acc.so"), fmu("here/acc.fmu", version=3)
    Path("here/study.toml").write_text(f"""
        base = "{scenario}"
        duration = 70
        sweep = {{ laws = ["smooth.py:Smooth", "c", "acc.fmu"], penetration = [1], seeds = 2 }}
        variants.c = {{ name = "acc.so", function = "acc", inputs = ["gap", "speed", "leader_speed"] }}
    """)
    cli("sweep", "here/study.toml", "--jobs", 2, "--keep-trajectories", "--out", "out")
    runs = pd.read_csv("out/runs.csv", dtype={"key": str})
    assert set(runs["law"]) == {"Smooth", "c", "acc.fmu"}
    for _, keys in runs.groupby("seed")["key"]:
        first, *others = (pd.read_csv(f"out/trajectories/{key}.csv.gz") for key in keys)
        for other in others:
            assert_close(first, other)


@pytest.mark.slow
def test_fmus_in_python_keep_apart_though_their_modules_have_one_name():
    for name, gain in (("soft", "0.2 *"), ("firm", "0.4 *")):
        python_fmu(f"{name}.fmu", PYTHON_FMU.replace("0.2 *", gain))
        Path(f"{name}.py").write_text(PYTHON.replace("0.2 *", gain))
    program = (
        "import sumo_vtg\n"
        "for name in ('soft', 'firm'):\n"
        "    sumo_vtg.run('cut-in', name + '.fmu').trajectories.to_pickle(name + '.pickle')"
    )
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120)
    soft, firm = (run("cut-in", f"{name}.py:Smooth").trajectories for name in ("soft", "firm"))
    assert (soft["speed"] - firm["speed"]).abs().max() > 0.1
    assert_close(pd.read_pickle("soft.pickle"), soft)
    assert_close(pd.read_pickle("firm.pickle"), firm)


@pytest.mark.parametrize("kind", slow_but_for(KINDS, "c"))
def test_stability_and_assess_judge_a_file_as_they_do_the_python_law(kind):
    file, own = KINDS[kind]()
    found, wanted = (
        stability(law, settings=actuator(0.1, 0.5) | more, speeds=[5, 25], maps=False).speeds["gain"]
        for law, more in ((file, own), (python_law(), {}))
    )
    assert wanted.min() > 1.05
    np.testing.assert_allclose(found, wanted, rtol=1e-6)
    table = assess([file, python_law()], only="safety", settings=own | actuator(), jobs=1).table
    assert table["crashes"].nunique() == 1
    assert table["crashes"][0].isdigit()


def test_attach_takes_a_file():
    speeds = []
    for law, own in ((c_library(), THREE), (python_law(), {})):
        with start_sumo(GAMES / "ramp.sumocfg", ["--step-length", "0.1"], "libsumo") as sumo:
            plugin = attach(sumo, law, settings=own)
            plugin.advance(30)
            speeds.append(plugin.trajectories())
    assert_close(*speeds)


def form_of(file, settings=THREE):
    law = {key.removeprefix("law."): value for key, value in settings.items()}
    return resolve_law(file, Settings(law=law)).needs.form


def test_a_network_is_called_for_all_cars_only_if_it_keeps_rows_apart():
    nodes = [("MatMul", ["obs", "w"], "own"), ("ReduceMean", ["own"], "mean"), ("Add", ["own", "mean"], "a")]
    mixing = network("mix.onnx", nodes, {"obs": ["n", 3]}, {"a": ["n", 1]}, {"w": [[0.1], [-0.52], [0.4]]})
    files = linear_network(), linear_network("one.onnx", rows=1), mixing, recurrent_network()
    assert list(map(form_of, files)) == ["arrays", "python", "python", "python"]
    wanted = run("step", CTG(k1=0.2, k2=0.8, time_gap=1.2, standstill=0))
    assert_close(run("step", mixing, settings=THREE), wanted)
    for file in files[:2]:
        assert_close(run("step", file, settings=THREE), run("step", LINEAR))


@pytest.mark.parametrize(
    ("name", "form", "values"),
    [("follower_stopper", "arrays", [0.0077, -2.1154, 1.5]), ("learned", "python", [0.0078, -1.0181, 1.4999])],
)
def test_the_real_networks_give_their_reference_values_in_a_platoon(data, name, form, values):
    file, settings = data / "controllers" / f"circles_{name}.onnx", {"law.inputs": "speed,leader_speed,gap"}
    assert form_of(file, settings) == form
    # Each follower's speed, its leader's and its gap are one of the reference inputs, but for the third.
    speeds, gaps = [5, 5, 20, 5, 10, 30], [20, 100, 30, 100, 50]
    rows = [
        {"time": time, "vehicle": f"car{i}", "leader": f"car{i - 1}" if i else "", "speed": speed, "gap": gap}
        for time in np.arange(30) / 10
        for i, (speed, gap) in enumerate(zip(speeds, [np.nan, *gaps], strict=True))
    ]
    pd.DataFrame(rows).to_csv("platoon.csv", index=False)
    free = {"cruise.k0": 100, "limits.emergency_trigger": 1e6}
    with Simulation("platoon.csv", file, settings=settings | free) as simulation:
        simulation.step()
        commands = simulation.observe("last_command")["last_command"]
    assert commands[[0, 4, 2]] == pytest.approx(values, abs=6e-5)


def test_weights_in_a_file_of_their_own_are_read_and_watched():
    apart = {"save_as_external_data": True, "location": "weights.data", "size_threshold": 0}
    file = linear_network("net/linear.onnx", **apart)
    assert sweep("step", file, settings=THREE, out="study").runs["energy_kwh_100km"][0] == pytest.approx(
        run("step", LINEAR).summary["energy_kwh_100km"]
    )
    Path("net/weights.data").unlink()
    with pytest.raises(InputError, match="keeps its weights in weights.data"):
        run("step", file, settings=THREE)
    linear_network(file, k1=0.1, **apart)
    with pytest.raises(InputError, match="the law linear.onnx has changed"):
        sweep("step", file, settings=THREE, out="study")


def test_a_state_with_an_unlike_name_must_be_named():
    file = recurrent_network(state=("memory", "45"))
    inputs = {"obs": ["gap", "speed", "leader_speed"]}
    with pytest.raises(InputError, match="Say what memory gets"):
        run("step", file, settings={"law.inputs": inputs})
    assert_close(run("step", file, settings={"law.inputs": inputs | {"memory": "45"}}), run("step", python_law()))


def test_units_constants_and_a_time_gap():
    source = """double acc(double k, double tau, double v, double feet, double dv) {
        return (k * (0.3048 * feet - 3 - tau * v / 3.6) + 0.8 * dv / 3.6) / 9.80665; }"""
    settings = {
        "law.inputs": [0.2, "time_gap", "speed", "gap", "relative_speed"],
        "law.units": {"speed": "km/h", "gap": "ft", "output": "g"},
        "law.time_gap": 1.2,
    }
    assert_close(run("step", c_library(source=source), settings=settings), run("step", LINEAR))

    def shorten(connection, plugin):
        for name in plugin.controlled:
            plugin.set_time_gap(name, 0.7)

    watched = run("ring", "acc.so", settings=settings | {"duration": 20}, watch=shorten)
    assert_close(watched, run("ring", LINEAR, settings={"duration": 20}, watch=shorten))


def test_an_fmu_with_its_own_names_units_and_parameters():
    file = fmu(names=("bus.d", "v", "leader_speed", "u"), km_h=True)
    settings = {"law.inputs": {"bus.d": "gap", "v": "speed"}}
    wanted = run("step", python_law())
    assert_close(result := run("step", file, settings=settings), wanted)
    assert result.law.describe(result.scenario)["inputs"] == "gap, speed, leader_speed"
    assert run("step", file, settings=settings | {"law.parameters.pid.k": 0.1}).summary != result.summary


@pytest.mark.slow
@pytest.mark.parametrize("table", ["law", "variants.mine"])
def test_an_entry_of_a_table_can_be_varied(table):
    settings = {"variants.mine.name": fmu(), f"{table}.parameters": {"pid.k": 0.05}}
    runs = sweep("step", "mine", settings=settings, vary={f"{table}.parameters.pid.k": [0.2, 0.1]}).runs
    usual, softer = runs["rms_jerk_m_s3"]
    assert usual == pytest.approx(run("step", python_law()).summary["rms_jerk_m_s3"]) != softer


class Sampled:
    """A commanded speed that is held for some steps, or worked out several times in each."""

    def __init__(self, held, calls):
        self.held, self.calls, self.steps, self.error = held, calls, 0, 0.0

    def acceleration(self, gap, speed, leader_speed):
        for _ in range(self.calls if self.steps % self.held == 0 else 0):
            self.error += 0.5 * (gap - 3 - 1.2 * speed - self.error)
            self.wanted = leader_speed + 0.2 * self.error
        self.steps += 1
        return (self.wanted - speed) / 0.5


@pytest.mark.parametrize(("sample_time", "held", "calls"), [(0.3, 3, 1), (0.025, 1, 4)])
def test_a_sample_time_and_a_speed_as_output(sample_time, held, calls):
    file = c_library(source=C.replace("0.8 * (leader_speed - speed)", "leader_speed"))
    settings = THREE | {"law.sample_time": sample_time, "law.output": "speed", "law.response_time": 0.5}
    assert_close(run("step", file, settings=settings), run("step", Sampled(held, calls)))
    verdict = stability(file, settings=settings, speeds=[20], maps=False)
    assert verdict.speeds["method"][0] == ("disturbance" if held > 1 else "linear")


def windows_library():
    Path("acc.dll").write_bytes(b"MZ" + bytes(58) + (64).to_bytes(4, "little") + b"PE\0\0\x64\x86")
    return "acc.dll"


def two_heads():
    nodes = [("MatMul", ["obs", "w"], "action"), ("Add", ["action", "prev_action"], "value")]
    inputs, outputs = {"obs": [1, 3], "prev_action": [1, 1]}, {"action": [1, 1], "value": [1, 1]}
    return network("heads.onnx", nodes, inputs, outputs, {"w": [[1], [1], [1]]})


def discrete():
    nodes = [("ArgMax", ["obs"], "a", {"axis": 1})]
    model = onnx.load(network("choice.onnx", nodes, {"obs": [1, 3]}, {"a": [1, 1]}, {}))
    model.graph.output[0].type.tensor_type.elem_type = onnx.TensorProto.INT64
    onnx.save(model, "choice.onnx")
    return "choice.onnx"


def text_file(name):
    Path(name).write_text("version https://git-lfs.github.com/spec/v1")
    return name


@pytest.mark.parametrize(
    ("make", "settings", "cause"),
    [
        (windows_library, {}, "built for Windows on x86-64, and this is"),
        (lambda: fmu(platform="win32"), {}, "binaries for win32 only"),
        (lambda: text_file("acc.so"), {}, "is no shared library"),
        (lambda: text_file("acc.fmu"), {}, "is no FMU"),
        (lambda: text_file("acc.onnx"), {}, "ONNX Runtime cannot load acc.onnx"),
        (lambda: "absent.onnx", {}, "There is no file"),
        (lambda: "acc.c", {}, "build a shared library"),
        (c_library, {}, "List its doubles in order"),
        (c_library, THREE | {"law.function": "step"}, "has no function 'step'. It exports acc[.]"),
        (lambda: c_library(source=C + "void reset(void) {}"), THREE, "needs law.function. It exports (acc|reset), "),
        (c_library, {"law.inputs": "gap,sped"}, "no input 'sped'. Did you mean 'speed'"),
        (c_library, {"law.inputs": "gap,time_gap"}, "takes a time gap"),
        (c_library, THREE | {"law.time_gap": 1}, "Unknown setting 'law.time_gap'"),
        (c_library, THREE | {"law.parameters.k": 1}, "Unknown setting 'law.parameters'"),
        (c_library, THREE | {"law.units.speed": "m"}, "no known unit of speed"),
        (c_library, THREE | {"law.units.set_speed": "mph"}, "the unit of no input"),
        (c_library, THREE | {"law.output": "torque"}, "law.output = 'torque'"),
        (c_library, THREE | {"law.sample_time": 0.25}, "whole number of steps"),
        (two_heads, THREE, "prev_action, but law.inputs lists 3"),
        (discrete, THREE, "such as an action's index"),
        (linear_network, {}, r"takes obs \(3 numbers\). Say what obs gets"),
        (linear_network, {"law.inputs": "gap,speed"}, r"takes obs \(3 numbers\), but law.inputs lists 2"),
        (linear_network, {"law.inputs": {"gap": "obs"}}, "has no input 'gap'"),
        (linear_network, THREE | {"law.output_name": "u"}, "gives a. Name the command"),
        (lambda: fmu(names=("d", "speed", "leader_speed", "u")), {}, "takes d, speed, leader_speed. Say what d gets"),
        (fmu, {"law.parameters.pid.kp": 1}, "no parameter 'pid.kp'. Did you mean 'pid.k'"),
        (fmu, {"law.parameters.pid.k": "high"}, "is of type Real"),
        (lambda: fmu(km_h=True), {"law.units.speed": "mph"}, "the unit km/h, and law.units mph"),
    ],
)
def test_a_refusal_says_what_the_file_wants(make, settings, cause):
    with pytest.raises(InputError, match=cause):
        run("step", make(), settings=settings)


@pytest.mark.parametrize(("make", "module", "extra"), [(linear_network, "onnxruntime", "onnx"), (fmu, "fmpy", "fmu")])
def test_a_missing_extra_is_named(monkeypatch, make, module, extra):
    file = make()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f'needs the extra "{extra}"'):
        run("step", file, settings=THREE)


def test_a_binary_that_crashes_is_one_failed_row(cli):
    source = "double acc(double g, double v, double vl, double tau) { if (tau > 1.5) *(volatile int *)0 = 1; "
    c_library(source=source + "return 0.2 * (g - 3 - tau * v) + 0.8 * (vl - v); }")
    flags = "--set", "law.inputs=gap,speed,leader_speed,time_gap", "--vary", "law.time_gap=1,2,1.2", "--jobs", 1
    done = cli("sweep", "step", "--laws", "acc.so", *flags, "--out", "out", "--json", status=1)
    assert json.loads(done.stdout)["failed"] == 1
    runs = pd.read_csv("out/runs.csv")
    assert runs["status"].tolist() == ["ok", "failed", "ok"]
    assert "Segmentation fault" in runs["error"][1]
    assert "--law acc.so" in runs["command"][1]


def maps_of_copies():
    """Count the memory maps of the cars' copies of libraries, and not those of modules that are imported on the way."""
    return len(re.findall(r"/[0-9a-f]{32}\.so", Path("/proc/self/maps").read_text()))


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_library_beside_it_is_found_and_its_statics_are_named_and_copies_are_unloaded():
    c_library("libinner.so", C, "-Wl,-soname,libinner.so")
    source = "double acc(double, double, double); double outer(double g, double v, double vl) { return acc(g, v, vl); }"
    c_library("outer.so", source, "-L.", "-linner", "-Wl,-rpath,$ORIGIN")
    assert any("-fno-gnu-unique" in note for note in run("step", "outer.so", settings=THREE).notes)
    before = maps_of_copies()
    gc.disable()  # in a large process, a collection may be far off
    try:
        stability(c_library(), settings=THREE, speeds=[10, 20], maps=False)  # some 70 copies, of five maps each
        assert maps_of_copies() < before + 100
    finally:
        gc.enable()
