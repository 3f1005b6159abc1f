"""A law's life: `set_up`, the files that it holds, and state that its cars share."""

import ctypes
import os
import random
import threading
from pathlib import Path
from types import SimpleNamespace

import daqp
import numpy as np
import pytest
from controller_files import c_library, linear_network
from scipy.stats import norm
from support import actuator

from sumo_vtg import CTG, InputError, LawError, ResultWarning, RunError, assess, run, stability, sweep
from sumo_vtg.common.user_code import by_value
from sumo_vtg.settings.resolving import choose_law
from sumo_vtg.settings.schema import Settings
from sumo_vtg.vehicle.fleet import Fleet
from sumo_vtg.vehicle.shared_state import warn_of_shared_state


def linear(gap, speed, leader_speed, k=0.2, time_gap=1.2):
    return k * (gap - 3 - time_gap * speed) + 0.8 * (leader_speed - speed)


class Opens:
    """It notes the process of each `set_up` in a file."""

    def __init__(self, time_gap=1.2):
        self.time_gap = time_gap

    def set_up(self, timing):
        self.lock, self.gap_per_speed, self.calls = threading.Lock(), self.time_gap + timing.delay, []
        with Path("set_up.log").open("a") as file:
            print(os.getpid(), file=file)

    def acceleration(self, gap, speed, leader_speed):
        self.calls.append(gap)
        return linear(gap, speed, leader_speed, time_gap=self.gap_per_speed)


def test_set_up_runs_on_each_copy_in_the_process_that_drives():
    gap = sweep("step", Opens(), settings=actuator(delay=0.3)).runs["energy_kwh_100km"][0]
    assert str(os.getpid()) not in Path("set_up.log").read_text().split()
    wanted = run("step", CTG(k1=0.2, k2=0.8, time_gap=1.5), settings=actuator(delay=0.3))
    assert gap == pytest.approx(wanted.summary["energy_kwh_100km"])


def test_set_up_follows_a_new_time_gap_and_a_new_delay():
    def shorten(connection, plugin):
        if round(connection.simulation.getTime(), 1) == 5:
            plugin.set_time_gap(plugin.controlled[0], 0.6)

    laws = Opens(), CTG(k1=0.2, k2=0.8, time_gap=1.2)
    own, built_in = (run("ring", law, settings={"duration": 15}, watch=shorten).trajectories for law in laws)
    np.testing.assert_allclose(own["speed"], built_in["speed"], atol=1e-9)
    own, built_in = (stability(law, speeds=[20]).lag_delay.set_index(["lag", "delay"])["gain"] for law in laws)
    wanted = stability(CTG(k1=0.2, k2=0.8, time_gap=1.7), settings=actuator(0.2, 0.5), speeds=[20], maps=False)
    assert own[0.2, 0.5] == pytest.approx(wanted.speeds["gain"][0]) != built_in[0.2, 0.5]


def test_an_array_law_is_set_up_and_another_set_up_is_left_alone():
    class ForAll:
        def set_up(self, timing):
            self.k = 2 * timing.step

        def accelerations(self, gap, speed, leader_speed):
            return linear(gap, speed, leader_speed, self.k)

    class Own:
        def set_up(self, gains):
            raise AssertionError

        def acceleration(self, gap, speed, leader_speed):
            return linear(gap, speed, leader_speed)

    assert run("step", ForAll()).summary["energy_kwh_100km"] == run("step", Own()).summary["energy_kwh_100km"]


def test_failures_name_the_attribute_or_the_line():
    class Holds(Opens):
        def __init__(self):
            self.k, self.solver = 1, threading.Lock()

    class Fails(Opens):
        def set_up(self, timing):
            Path("absent.npy").read_bytes()

    for study in (run, sweep):
        for law in (Holds, Holds()):
            with pytest.raises(InputError, match=r"its `solver`, a lock, cannot be copied.*set_up\(self, timing\)"):
                study("step", law if study is run else [law])
    with pytest.raises(LawError, match=r"Fails failed in set_up: test_life.py, line \d+: FileNotFoundError"):
        run("step", Fails)


class Trained:
    def __init__(self, path):
        self.path = path

    def set_up(self, timing):
        self.k = float(Path(self.path).read_text())

    def acceleration(self, gap, speed, leader_speed):
        return linear(gap, speed, leader_speed, self.k)


BESIDE = """
from pathlib import Path
class Law:
    def __init__(self, folder=Path(__file__).parent):
        self.folder = folder
    def acceleration(self, gap, speed, leader_speed):
        if not hasattr(self, "k"):
            self.k = float((self.folder / "k.txt").read_text())
        return self.k * (gap - 3 - 1.2 * speed) + 0.8 * (leader_speed - speed)
"""
HOLDERS = {
    "text": lambda: {"laws": Trained("law/k.txt")},
    "path": lambda: {"laws": Trained(Path("law/k.txt").resolve())},
    "varied": lambda: {"laws": [Trained], "vary": {"law.path": ["law/k.txt"]}},
    "beside the code": lambda: {"laws": "law/law.py:Law"},
}


@pytest.fixture
def weights():
    Path("law").mkdir()
    Path("law/law.py").write_text(BESIDE)
    Path("law/k.txt").write_text("0.2")
    return Path("law/k.txt")


@pytest.mark.parametrize("holder", [pytest.param(x, marks=[pytest.mark.slow] * (x != "text")) for x in HOLDERS])
def test_a_sweep_resumes_until_a_held_file_changes(weights, holder):
    assert sweep("step", **HOLDERS[holder](), out="study").counts["ok"] == 1
    assert sweep("step", **HOLDERS[holder](), out="study", seeds=2).counts["ok"] == 2
    weights.write_text("0.1")
    with pytest.raises(InputError, match="k.txt has changed"):
        sweep("step", **HOLDERS[holder](), out="study")


@pytest.mark.slow
def test_so_does_assess(weights):
    assess(Trained("law/k.txt"), only="comfort", out="study")
    weights.write_text("0.1")
    with pytest.raises(InputError, match="k.txt has changed"):
        assess(Trained("law/k.txt"), only="comfort", out="study")


def test_a_file_that_changes_during_a_sweep_stops_it(weights):
    def retrain(run):
        if run.seed == 2:
            os.system("printf 0.1 > law/k.txt")
        return 0

    with pytest.raises(RunError, match="law/k.txt, which has changed meanwhile"):
        sweep("step", Trained("law/k.txt"), seeds=3, jobs=1, measures=[retrain], out="study")
    assert len(list(Path("study/runs").iterdir())) == 1


@pytest.mark.slow
def test_a_log_that_the_law_writes_is_no_input():
    for seeds in (1, 2, 3):
        before = Path("set_up.log").stat().st_size if seeds > 1 else 0
        assert sweep("step", [Opens(), "ctg"], seeds=seeds, jobs=2, out="study").counts["ok"] == 2 * seeds
        assert Path("set_up.log").stat().st_size > before


@pytest.mark.parametrize("holder", [pytest.param(x, marks=[pytest.mark.slow] * (x != "path")) for x in HOLDERS])
def test_held_files_travel_to_a_cluster(weights, holder, monkeypatch):
    from distributed import Client

    from sumo_vtg.sweeps import study

    def on_another_disk(*arguments):
        weights.write_text("0.01") if holder == "text" else weights.unlink()
        return cluster(*arguments)

    cluster, wanted = study.cluster, run("step", Trained(weights)).summary["energy_kwh_100km"]
    monkeypatch.setattr(study, "cluster", on_another_disk)
    with Client(processes=False, threads_per_worker=1, dashboard_address=None) as client:
        assert sweep("step", **HOLDERS[holder](), scheduler=client).runs["energy_kwh_100km"][0] == pytest.approx(wanted)


def test_a_fingerprint_sees_deep_and_into_extensions():
    def nested(value):
        for _ in range(30):
            value = {"layer": [value]}
        return value

    assert by_value(nested(1)) == by_value(nested(1)) != by_value(nested(2))
    for make in (np.random.default_rng, random.Random, lambda x: bytearray([x]), lambda x: np.poly1d([x]).deriv):
        assert by_value(make(1)) == by_value(make(1)) != by_value(make(2))
    assert by_value(np.random.default_rng()) == by_value(np.random.default_rng())


def test_draws_from_a_shared_generator_change_no_fingerprint():
    rng, distribution = random.Random(), norm(0, 1)
    before = by_value([lambda: rng.random(), distribution])
    rng.random(), np.random.random()
    assert before == by_value([lambda: rng.random(), distribution])


def test_a_new_time_gap_keeps_the_state_beside_a_solver():
    class Helped(Opens):
        def set_up(self, timing):
            self.helper, self.solver = SimpleNamespace(solver=daqp.Model(), integral=0.0), daqp.Model()

    fleet = Fleet(Settings(), Settings().timing)
    own = fleet.controllers[fleet.add("car", Helped())].own
    own.helper.integral, solver = 7.0, own.solver
    fleet.set_time_gap(0, 1.2)
    assert own.solver is solver
    fleet.set_time_gap(0, 0.8)
    assert own.solver is not solver
    assert own.helper.integral == 7


class Mapped(Trained):
    def set_up(self, timing):
        self.k = float(np.memmap(self.path, float)[0])


@pytest.mark.slow
def test_a_file_that_is_only_opened_for_writing_and_a_networks_weights_are_inputs():
    apart = {"save_as_external_data": True, "location": "weights.data", "size_threshold": 0}
    law = Mapped("k.bin")
    law.network = linear_network(**apart)
    np.array([0.2]).tofile("k.bin")
    sweep("step", law, out="study")
    np.array([0.1]).tofile("k.bin")
    Path("weights.data").write_bytes(Path("weights.data").read_bytes()[::-1])
    with pytest.raises(InputError, match="k.bin has changed; linear.onnx has changed"):
        sweep("step", law, out="study")


HANDLE = """
import daqp
class Solver:
    def __init__(self):
        self.model = daqp.Model()
    def __deepcopy__(self, memo):
        return Solver()
class Law:
    def __init__(self):
        self.solver = Solver()
    def acceleration(self, gap, speed, leader_speed):
        return 0.2 * (gap - 3 - 1.2 * speed) + 0.8 * (leader_speed - speed)
"""


@pytest.mark.slow
def test_state_that_cannot_be_read_is_never_mixed_but_random_state_is_no_change():
    Path("handle.py").write_text(HANDLE)
    with pytest.warns(ResultWarning, match="holds a Model, whose state cannot be compared"):
        assert sweep("step", "handle.py:Law", out="study").counts["ok"] == 1
    with pytest.raises(InputError, match="the Model in Law cannot be compared"):
        sweep("step", "handle.py:Law", out="study", seeds=2)
    Path("noisy.py").write_text(HANDLE.replace("import daqp", "import random").replace("daqp.Model", "random.Random"))
    assert [sweep("step", "noisy.py:Law", out="noisy", seeds=n).counts["ok"] for n in (1, 2)] == [1, 2]


SHARING = {
    "the global `error`": ("error = 0.0", "", "global error; error += 0.5 * (e - error); e = error"),
    "the class attribute `past`": ("", "past = []", "self.past.append(e); e = sum(self.past[-3:]) / 3"),
    "the global `STATE`": ("STATE = np.zeros(1)", "", "STATE[0] += 0.5 * (e - STATE[0]); e = STATE[0]"),
    "the global `I`": ("I = 0.0", "", "global I; I += 0.1 * e; return np.clip(0.25 * (e - 14) + 0.02 * I, -3, 2)"),
    "a default argument of `smooth`": (
        "def smooth(x, past=[0.0]): past[0] += 0.5 * (x - past[0]); return past[0]",
        "",
        "e = smooth(e)",
    ),
}
HARMLESS = {
    "log": ("LOG = []", "", "LOG.append(e)"),
    "cache": ("K = None", "", "global K; K = K or 1.0; e *= K"),
    "made once": ("", "", "global K; K = K if 'K' in globals() else [1.0]; e *= K[0]"),
    "one generator": ("rng = np.random.default_rng(1)", "", "e += 0.01 * rng.normal() + 0.01 * np.random.normal()"),
    "unseeded": ("", "def set_up(self, timing): self.rng = np.random.default_rng()", "e += 0.01 * self.rng.normal()"),
}


def law_from(in_module, in_class, in_method):
    Path("law.py").write_text(f"""import numpy as np
{in_module}
class Law:
    {in_class}
    def acceleration(self, gap, speed, leader_speed):
        e = gap - 3 - 1.2 * speed
        {in_method}
        return 0.2 * e + 0.8 * (leader_speed - speed)
""")
    return "law.py:Law"


def sharing_notes(notes):
    return [note for note in notes if "share" in note and "state" in note]


@pytest.mark.parametrize("name", SHARING)
def test_shared_state_is_named(name):
    (note,) = sharing_notes(run("step", law_from(*SHARING[name]), settings={"duration": 20}).notes)
    assert f"through {name}," in note


@pytest.mark.parametrize("name", HARMLESS)
def test_what_does_not_pass_between_cars_is_not(name):
    assert not sharing_notes(run("step", law_from(*HARMLESS[name]), settings={"duration": 20}).notes)


def test_a_sweep_and_stability_name_it_too():
    law = law_from(*SHARING["the global `error`"])
    assert len(sharing_notes(sweep("ring", law, penetration=1, seeds=2, settings={"duration": 5}).notes)) == 1
    with pytest.warns(ResultWarning, match="the global `error`"), pytest.raises(InputError):
        stability(law)


def test_a_c_static_behind_a_wrapper_is_found():
    class Wrapper:
        def set_up(self, timing):
            self.call = ctypes.CDLL(path).acc
            self.call.argtypes, self.call.restype = [ctypes.c_double] * 3, ctypes.c_double

        def acceleration(self, gap, speed, leader_speed):
            return self.call(gap, speed, leader_speed)

    path = str(Path(c_library()).resolve())
    assert "C static" in sharing_notes(run("step", Wrapper).notes)[0]


def test_the_trial_leaves_no_trace_in_a_log_or_a_generator():
    calls = []

    class Logs:
        def __init__(self):
            self.k = np.random.random()

        def acceleration(self, gap, speed, leader_speed):
            calls.append(np.random.random())
            return linear(gap, speed, leader_speed)

    class Writes:
        def acceleration(self, gap, speed, leader_speed):
            with Path("log.txt").open("a") as file:
                file.write(f"{gap}\n")
            return linear(gap, speed, leader_speed)

    np.random.seed(1)
    warn_of_shared_state(choose_law(Logs, Settings()), Settings())
    assert (calls, np.random.random()) == ([], np.random.RandomState(1).random())
    result = run("ring", Writes, settings={"duration": 2})
    assert len(Path("log.txt").read_text().split()) == len(result.trajectories)
