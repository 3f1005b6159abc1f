"""A law that opts in to compiling drives as it does in Python, or says which line is in the way."""

import math
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from support import actuator, platoon, step_fleet

from sumo_vtg import CTG, IDM, VTG, InputError, LawError, Ploeg, RobustVTG, compiled, run, sweep
from sumo_vtg.common.user_code import load_from_file
from sumo_vtg.laws import LAWS, Law, Timing
from sumo_vtg.laws.base import SENT, SET_SPEED, STATE, helper
from sumo_vtg.laws.needs import needs_of
from sumo_vtg.settings.schema import Settings
from sumo_vtg.vehicle.fleet import Fleet

GAIN = 0.2
LEADER = 20 + 2 * np.sin(np.arange(400) / 30)


def soft(x, width=4.0):
    return width * math.tanh(x / width)


class Rich:
    """It uses every kind of attribute."""

    standstill = 3

    def __init__(self, time_gap=1):
        self.time_gap, self.error, self.calls, self.was_close = time_gap, 0, 0, False
        self.recent, self.weights = [0, 0, 0], np.array([[0.5, 0.25], [0.125, 0.0625]], np.float32)
        self.order, self.title, self.unused = (2, 0, 1), "text", None

    def gap_error(self, gap, speed, scale=1.0):
        return scale * (gap - self.standstill - self.time_gap * speed)

    @staticmethod
    def half(x):
        return x / 2

    def acceleration(self, gap, speed, leader_speed, *, step, unit=1.0):
        self.error += self.half(self.gap_error(gap, speed=speed) - self.error)
        self.recent[self.order[self.calls % 3]] = leader_speed - speed
        self.calls += 1
        self.was_close = gap < 2
        damping = (self.recent[0] + self.recent[1] + self.recent[2]) * float(self.weights[0, 1])
        return unit * (GAIN * soft(self.error) + damping - step * self.was_close)


def opted_in(kind):
    method = kind.acceleration
    copy = type(method)(method.__code__, method.__globals__, None, method.__defaults__, method.__closure__)
    copy.__kwdefaults__ = method.__kwdefaults__
    return type(kind.__name__, (kind,), {"acceleration": compiled(copy)})


def speeds(law, settings=None):
    return np.array([track[1] for track in platoon(law, LEADER, 5, settings)])


def test_the_same_trajectories_as_in_python():
    fast = opted_in(Rich)
    assert (needs_of(Rich).form, needs_of(fast).form) == ("python", "compiled")
    assert np.ptp(speeds(Rich())[-1]) > 1
    assert speeds(fast()) == pytest.approx(speeds(Rich()), abs=1e-9)


def test_a_changed_global_is_compiled_anew(monkeypatch):
    fast = opted_in(Rich)
    before = speeds(fast())
    monkeypatch.setitem(globals(), "GAIN", 0.4)
    assert np.abs(speeds(fast()) - before).max() > 0.01
    assert speeds(fast()) == pytest.approx(speeds(Rich()), abs=1e-9)


class Noisy:
    def __init__(self):
        self.own = np.random.default_rng(5)

    def acceleration(self, gap, speed, leader_speed, random):
        return 0.2 * (gap - 25) + leader_speed - speed + random.normal(0.0, 0.3) + self.own.uniform(-0.1, 0.1)


def test_random_numbers_are_each_cars_own_and_the_same_when_compiled():
    def accelerations(law, seed):
        table = run("step", law, seed=seed, settings={"duration": 12}).trajectories
        return table.pivot(index="time", columns="vehicle", values="acceleration")[1:].drop(columns="leader").to_numpy()

    first = accelerations(Noisy(), 1)
    assert np.abs(np.corrcoef(first[:90].T) - np.eye(4)).max() < 0.5
    assert (accelerations(Noisy(), 1) == first).all()
    assert np.abs(accelerations(Noisy(), 2) - first).max() > 0.5
    assert accelerations(opted_in(Noisy)(), 1) == pytest.approx(first, abs=1e-8)


class Awkward:
    def __init__(self):
        self.seen, self.previous, self.state = deque(), None, np.zeros(2)


class Queue(Awkward):
    @compiled
    def acceleration(self, gap, speed, leader_speed):
        self.seen.append(gap)
        return 0.0


class StartsAsNone(Awkward):
    @compiled
    def acceleration(self, gap, speed, leader_speed):
        return gap - self.previous


class Unset(Awkward):
    @compiled
    def acceleration(self, gap, speed, leader_speed):
        self.last = gap
        return 0.0


class Rebinds(Awkward):
    @compiled
    def acceleration(self, gap, speed, leader_speed):
        self.state = self.state + gap
        return 0.0


class CallsOut(Awkward):
    def read(self):
        return float(input())

    @compiled
    def acceleration(self, gap, speed, leader_speed):
        return self.read()


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (Queue, r"`self.seen.append\(gap\)`: self.seen is deque, not a number"),
        (StartsAsNone, "`return gap - self.previous`: self.previous is NoneType"),
        (Unset, "`self.last = gap`: self.last needs a first value"),
        (Rebinds, r"`self.state = self.state \+ gap`: Change an array in place"),
        (CallsOut, r"`return float\(input.*`: .*'input'"),
    ],
)
def test_the_line_that_cannot_be_compiled_is_named(law, message):
    with pytest.raises(
        InputError, match=rf"^Cannot compile {law.__name__}: test_compiling.py, line \d+, {message}"
    ) as e:
        run("step", law())
    assert len(str(e.value)) < 260


class Fails:
    def __init__(self, how):
        self.how, self.table = how, [1.0, 2.0]

    @compiled
    def acceleration(self, gap, speed, leader_speed, time):
        if time > 5 and self.how == 0:
            raise ValueError("no")
        if time > 5 and self.how == 4:
            return None
        if time > 5:
            return self.table[10**9] if self.how == 1 else 1 / (gap - gap) if self.how == 2 else math.inf
        return gap - 20


@pytest.mark.parametrize("how", range(5))
@pytest.mark.parametrize("scenario", ["step", "ring"])
def test_a_compiled_law_that_fails_stops_the_run(how, scenario):
    with pytest.raises(LawError, match=r"Fails gave NaN for car '\w+' at 5.1 s"):
        run(scenario, Fails(how), settings={"duration": 12})


@dataclass(frozen=True, kw_only=True)
class Own(Law):
    name = "own"
    gain: float = 0.2

    def set_up(self, timing):
        self.smooth, self.share = 0.0, timing.step / 0.3

    @compiled
    def acceleration(self, gap, speed, leader_speed):
        self.smooth += self.share * (gap - 25 - self.smooth)
        return self.gain * self.smooth + leader_speed - speed


@pytest.mark.slow
def test_compiled_laws_travel_to_workers():
    laws = {"own": Own(), "rich": opted_in(Rich)()}
    study = sweep("cut-in", laws, out="out", jobs=1)
    assert study.table["min_gap_m"].tolist() == [run("cut-in", law).summary["min_gap_m"] for law in laws.values()]


@helper
def remembered(memory):
    return memory[SENT + 1] + 0 * min(memory[SET_SPEED], 1)


@dataclass(frozen=True, kw_only=True)
class Numbered(CTG):
    damping: float = 0.1

    def pack(self, timing):
        return (*super().pack(timing), timing.step)

    @staticmethod
    def kernel(gap, speed, leader_speed, p, memory):
        memory[STATE] += p[5] * (leader_speed - speed - memory[STATE])
        return p[0] * (gap - p[3] - p[2] * speed) + memory[STATE] - p[4] * remembered(memory)


class Named:
    def __init__(self):
        self.state, self.sent = 0.0, 0.0

    def acceleration(self, gap, speed, leader_speed, last_command):
        self.state += 0.1 * (leader_speed - speed - self.state)
        before, self.sent = self.sent, last_command
        return CTG.k1 * (gap - 3 - CTG.time_gap * speed) + self.state - 0.1 * before


def test_the_numbered_form_drives_as_its_named_twin():
    assert speeds(Numbered()) == pytest.approx(speeds(Named()), abs=1e-9)
    assert Numbered().acceleration(20, 21, 20) == pytest.approx(Named().acceleration(20, 21, 20, 0))
    assert Numbered().acceleration([20], 21, 20) == pytest.approx([Numbered().acceleration(20, 21, 20)])


@pytest.mark.parametrize("name", ["ctg", "vtg", "quadratic-smc", "fd-smc", "idm", "follower-stopper", "robust-vtg"])
def test_a_built_in_law_can_be_called_as_a_kernel(name):
    law = LAWS[name](**{"stop_gap" if name == "follower-stopper" else "standstill": 4})
    memory = [math.inf] + [0.0] * 5
    assert law.kernel(9.0, 6.0, 5.0, law.pack(Timing()), memory) == pytest.approx(law.acceleration(9, 6, 5))
    assert law.address() > 0


def test_a_subclass_may_pack_other_numbers():
    class Longer(CTG):
        def pack(self, timing):
            return self.k1, self.k2, self.time_gap + timing.delay, self.standstill

    assert speeds(Longer(time_gap=1), actuator(0, 0.5)) == pytest.approx(speeds(CTG(time_gap=1.5), actuator(0, 0.5)))


@pytest.mark.parametrize("base", [CTG, IDM, RobustVTG])
def test_a_subclass_in_python_calls_the_law_alone(base):
    class Wrapped(base):
        def acceleration(self, gap, speed, leader_speed):
            return super().acceleration(gap, speed, leader_speed)

    class Plain:
        def acceleration(self, gap, speed, leader_speed):
            return base().acceleration(gap, speed, leader_speed)

    assert (speeds(Wrapped(), actuator(0.1, 0.1)) == speeds(Plain(), actuator(0.1, 0.1))).all()


def test_a_subclass_that_passes_the_inputs_on_keeps_the_laws_state():
    class Wrapped(Ploeg):
        def acceleration(
            self, gap, speed, leader_speed, own_acceleration, last_command, radio_command, radio_age, step
        ):
            inputs = {"own_acceleration": own_acceleration, "last_command": last_command, "step": step}
            return super().acceleration(
                gap, speed, leader_speed, radio_command=radio_command, radio_age=radio_age, **inputs
            )

    wrapped, plain = (run("step", law, settings={"radio.loss": 0.9}).summary for law in (Wrapped(), Ploeg()))
    assert 0.1 < wrapped["fallback_share"] == plain["fallback_share"]
    assert wrapped["min_gap_m"] == pytest.approx(plain["min_gap_m"])


class Power:
    n = 10

    def acceleration(self, gap, speed, leader_speed):
        return self.n**-1 * (gap - 25) + leader_speed - speed


class Alias:
    def __init__(self):
        self.first = self.second = np.zeros(1)

    def acceleration(self, gap, speed, leader_speed):
        self.first[0] = gap - 25
        return self.second[0]


class GlobalDraws:
    def acceleration(self, gap, speed, leader_speed):
        return gap - 25 + np.random.normal()


@pytest.mark.parametrize("law", [Power, Alias, GlobalDraws])
def test_what_numba_reads_otherwise_is_refused(law):
    with pytest.raises(InputError, match="where in Python it answers"):
        run("step", opted_in(law)())


def test_a_function_in_another_module_is_compiled_as_it_is_now():
    Path("pulling.py").write_text("K = 0.2\ndef pull(x): return K * x")
    method = "def acceleration(self, g, v, vl): return pulling.pull(g - 25) + vl - v"
    Path("mine.py").write_text(f"import pulling, sumo_vtg\nclass Mine:\n @sumo_vtg.compiled\n {method}")
    law = load_from_file(Path("mine.py"), "Mine")
    before = speeds(law())
    law.acceleration.__globals__["pulling"].K = 0.6
    assert np.abs(speeds(law()) - before).max() > 0.01


vtg_kernel = helper(VTG.kernel)


def test_a_kernel_may_use_a_built_in_one():
    class Calling(VTG):
        @staticmethod
        def kernel(gap, speed, leader_speed, p, memory):
            return vtg_kernel(gap, speed, leader_speed, p, memory)

    class Borrowing(IDM):
        kernel = staticmethod(IDM.kernel)

    assert (speeds(Calling(rho_u=0.8)) == speeds(VTG(rho_u=0.8))).all()
    assert (speeds(Borrowing()) == speeds(IDM())).all()


class Derived(CTG):
    def set_up(self, timing):
        self.h, self.calls = self.time_gap, 0

    def acceleration(self, gap, speed, leader_speed):
        self.calls += 1  # it would lose its speed if this began again
        return 0.2 * (gap - 3 - self.h * speed) + leader_speed - speed - 5 * (self.calls == 1)


class Nested:
    def __init__(self):
        self.inner = {"h": 1.0}

    time_gap = property(lambda self: self.inner["h"], lambda self, value: self.inner.update(h=value))

    def acceleration(self, gap, speed, leader_speed):
        return 0.2 * (gap - 3 - self.time_gap * speed) + leader_speed - speed


@pytest.mark.parametrize("law", [Derived(time_gap=1), opted_in(Derived)(time_gap=1), Nested()], ids=type)
def test_one_cars_time_gap_is_set_and_its_state_kept(law):
    fleet, at_rest = Fleet(Settings(), Timing()), np.array([[23.0] * 2, [20] * 2, [20] * 2, [40] * 2])
    first = fleet.add("a", law)
    step_fleet(fleet, np.array([first]), at_rest[:, :1].copy(), 0)
    fleet.set_time_gap(first, 1.5)
    rows = np.array([first, fleet.add("b", law)])
    assert step_fleet(fleet, rows, at_rest, 0.1)[0] == pytest.approx(19.8)
    assert step_fleet(fleet, rows, at_rest, 0.2).tolist() == pytest.approx([19.8, 20])


def test_the_answer_with_no_leader_is_dropped():
    law = type("Always", (Nested,), {"runs_without_leader": True})
    settings = {"sensor.range": 24, "duration": 30}
    assert run("step", law(), settings=settings).trajectories["gap"].max() > 24
