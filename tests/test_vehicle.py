import math

import numpy as np
import pytest
from support import step_fleet

from sumo_vtg import CTG, IDM, LawError
from sumo_vtg.settings.cars import PRESETS
from sumo_vtg.settings.loading import change
from sumo_vtg.settings.schema import Settings
from sumo_vtg.vehicle.fleet import Fleet


class Constant:
    def __init__(self, value):
        self.value = value

    def acceleration(self, gap, speed, leader_speed):
        return self.value


def accelerations(law, gap, speed, leader_speed, limit=30, steps=1, settings=None, car="default", seed=0):
    checked = change(Settings(), settings)
    fleet = Fleet(checked, checked.timing, seed)
    rows, inputs = (
        np.array([fleet.add("ego", law, PRESETS[car])]),
        np.array([[gap], [speed], [leader_speed], [limit]], float),
    )
    return np.array([(step_fleet(fleet, rows, inputs, 1.5)[0] - speed) / 0.1 for _ in range(steps)])


@pytest.mark.parametrize(
    ("law", "state", "expected"),
    [
        (Constant(2), (50, 28, 28), 0.8),  # cruise is lower
        (Constant(-2), (151, 25, 0), 2),  # out of range
        (Constant(-2), (math.nan, 25, math.nan), 2),
        (Constant(9), (50, 5, 5), 3),
        (Constant(-9), (50, 5, 5), -5),
        (Constant(1), (30, 20, 10), -5),  # needs exactly 5 m/s²
        (Constant(1), (30.1, 20, 10), 1),
        (Constant(1), (5, 10, 20), 1),  # the paper's printed sign would brake here
        (Constant(-4), (50, 0.1, 0), -1),  # stops at 0
        (IDM(), (math.nan, 29, math.nan), 1.7 * (1 - (29 / 30) ** 4)),
    ],
)
def test_pipeline(law, state, expected):
    assert accelerations(law, *state)[0] == pytest.approx(expected)


def test_a_preset_sets_cruise():
    assert accelerations(CTG(), 200, 20, 20, limit=40, car="bmw-x5")[0] == pytest.approx(0.088611 * 10.085636)


def test_a_delay_need_not_be_whole_steps():
    found = accelerations(Constant(1), 50, 10, 10, steps=5, settings={"actuator.delay": 0.23})
    assert found == pytest.approx([0, 0, 0.7, 1, 1])


def test_the_lag_follows_the_continuous_solution():
    found = accelerations(Constant(1), 50, 10, 10, steps=20, settings={"actuator.lag": 0.4})
    t = np.arange(1, 21) / 10
    assert np.cumsum(found) * 0.1 == pytest.approx(t - 0.4 * (1 - np.exp(-t / 0.4)))


def test_noise_is_seeded_and_of_the_size_asked():
    def noisy(seed):
        return accelerations(CTG(), 22, 20, 20, steps=2000, settings={"sensor.gap_noise": 0.5}, seed=seed)

    assert noisy(1).std() == pytest.approx(0.5 * CTG.k1, rel=0.05)
    assert (noisy(1) == noisy(1)).all()
    assert (noisy(1) != noisy(2)).any()


@pytest.mark.parametrize("value", [math.nan, math.inf, None, "1"])
def test_a_bad_answer_names_law_car_time_and_inputs(value):
    with pytest.raises(LawError, match=r"Constant returned .* 'ego' at 1.5 s \(gap=50, speed=10, leader_speed=11\)"):
        accelerations(Constant(value), 50, 10, 11)
