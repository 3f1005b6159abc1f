"""Helpers that several test files share."""

import platform
import sys
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sumo

from sumo_vtg.platoon.course import Follower
from sumo_vtg.platoon.engine import drive
from sumo_vtg.settings.loading import change
from sumo_vtg.settings.schema import Settings
from sumo_vtg.sumo import native
from sumo_vtg.vehicle.pipeline import act, sense
from sumo_vtg.vehicle.probe import equilibrium_gap

ROOT = Path(__file__).parent.parent
GAMES = Path(sumo.SUMO_HOME, "tools", "game")
PAPER_CARS = "mercedes-a-class,bmw-x5,tesla-model-3,audi-a6"
needs_native = pytest.mark.skipif(
    (sys.platform, platform.machine(), f"SUMO {version('libsumo')}") != ("linux", "x86_64", native.TESTED_VERSION),
    reason="the native transport is only for one version of SUMO, on Linux on x86-64",
)


def assert_same(first, second):
    """Require two runs to have exactly the same measures and trajectories."""
    assert first.summary == second.summary, f"{first.summary}\n{second.summary}"
    pd.testing.assert_frame_equal(first.trajectories, second.trajectories, check_exact=True)


def slow_but_for(values, *quick):
    """Parameters of which only these run in the quick suite."""
    return [value if value in quick else pytest.param(value, marks=pytest.mark.slow) for value in values]


def manual_file(page, title):
    """The code of the block with this title on a page of the manual."""
    return (ROOT / "docs" / page).read_text().partition(f'title="{title}"\n')[2].partition("```")[0]


def actuator(lag=0.0, delay=0.0):
    return {"actuator.lag": lag, "actuator.delay": delay}


def platoon(law, leader_speeds, cars=1, settings=None):
    """Gaps and speeds of cars that start in equilibrium behind a leader."""
    checked = change(Settings(), settings)
    gap = equilibrium_gap(law, checked.timing, leader_speeds[0])
    followers = [Follower(f"car{i}", law, "law", gap, leader_speeds[0]) for i in range(cars)]
    return drive(np.arange(len(leader_speeds)) * checked.step, leader_speeds, followers, checked)


def amplitude(signal, frequency, step=0.1):
    """Of the sine in the last third of a signal."""
    t = np.arange(len(signal))[-len(signal) // 3 :] * step
    basis = np.c_[np.sin(frequency * t), np.cos(frequency * t), np.ones(len(t))]
    return float(np.hypot(*np.linalg.lstsq(basis, signal[-len(t) :])[0][:2]))


def write_profile(path, seconds=200):
    t = np.arange(seconds * 10) / 10
    speed = 20 + 3 * np.sin(t / 4) + 2 * np.sin(t / 13) + 0.3 * np.sin(1.7 * t)
    Path(path).write_text("time,speed\n" + "".join(f"{a:g},{b:.6f}\n" for a, b in zip(t, speed, strict=True)))
    return Path(path)


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def car(name, kind="acc", route="long", position=10, speed=10, depart=0, inside=""):
    where = f'depart="{depart}" departPos="{position}" departSpeed="{speed}" insertionChecks="none"'
    return f'<vehicle id="{name}" type="{kind}" route="{route}" {where}>{inside}</vehicle>'


def steps(sumo, count):
    for _ in range(count):
        sumo.simulationStep()


class Creep:
    """Behind a leader it aims at 3 m/s, which no driver of SUMO's would."""

    def acceleration(self, gap, speed, leader_speed):
        return 3 - speed


def step_fleet(fleet, rows, inputs, time):
    """The next speeds of these cars. `inputs` has a row each for gap, speed, leader speed and speed limit."""
    if (noise := fleet.noise(len(rows))).size:
        inputs = inputs + np.array([noise[0], 0 * noise[0], noise[1], 0 * noise[1]])
    for row, column in zip(rows, inputs.T, strict=True):
        sense(fleet.cars[row], float(time), *map(float, column))
    fleet.python_laws.ask(fleet.cars, rows, time)
    return np.array([act(fleet.cars[row], fleet.sent, row) for row in rows])
