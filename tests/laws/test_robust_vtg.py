import itertools

import numpy as np
import pytest
from support import actuator, platoon

from sumo_vtg import VTG, InputError, RobustVTG, replay, stability

GRID = [0, 0.1, 0.25, 0.4, 0.5]
SPEEDS = [1, 2, 2.85, 2.9, 3, 5, 10, 20, 30, 35]


def peak(law, lag, delay):
    gains = stability(law, settings=actuator(lag, delay), speeds=SPEEDS, maps=False).speeds["gain"]
    return gains.max(skipna=False)


def test_string_stable_for_every_lag_and_delay():
    assert all(peak(RobustVTG(), lag, delay) <= 1.001 for lag, delay in itertools.product(GRID, GRID))


@pytest.mark.parametrize("error", [(0.1, 0), (-0.1, 0), (0, 0.1), (0, -0.1)])
def test_string_stable_when_lag_or_delay_is_wrong(error):
    for right in itertools.product([0, 0.1, 0.25, 0.4], [0, 0.1, 0.2, 0.3]):
        wrong = np.maximum(np.add(right, error), 0).round(2).tolist()
        for assumed, real in ((right, wrong), (wrong, right)):
            assert peak(RobustVTG(assumed_lag=assumed[0], assumed_delay=assumed[1]), *real) <= 1.001


@pytest.mark.parametrize("speed", [2, 20, 30])
@pytest.mark.parametrize("timing", [(0, 0), (0.1, 0.2), (0.5, 0.5)])
def test_a_pulse_shrinks_from_car_to_car(speed, timing):
    leader = speed - 0.05 * np.exp(-(((np.arange(1500) / 10) - 10) ** 2))
    sizes = [np.linalg.norm(speeds - speed) for _, speeds in platoon(RobustVTG(), leader, 10, actuator(*timing))]
    assert (np.diff([np.linalg.norm(leader - speed), *sizes]) < 0).all()


def test_the_same_pulse_grows_under_vtg():
    leader = 30 - 0.001 * np.exp(-(((np.arange(1500) / 10) - 10) ** 2) * 4)
    sizes = [np.linalg.norm(speeds - 30) for _, speeds in platoon(VTG(), leader, 10, actuator(0.1, 0.2))]
    assert sizes[-1] > 10 * sizes[0]


def test_ten_cars_survive_a_full_stop():
    leader = np.clip(30 - 3 * (np.arange(600) / 10 - 5), 0, 30)
    for timing in itertools.product(GRID, GRID):
        assert min(gaps.min() for gaps, _ in platoon(RobustVTG(), leader, 10, actuator(*timing))) > 2


@pytest.mark.parametrize("timing", [(0, 0), (0.5, 0), (0, 0.5), (0.5, 0.5)])
def test_no_exposure_on_the_papers_run(paper_run, timing):
    assert replay(paper_run, "robust-vtg", start=100, end=1885, settings=actuator(*timing)).summary["tet_s"] == 0


def test_refuses_a_delay_that_it_cannot_bear():
    with pytest.raises(InputError, match=r"cannot bear a delay of 0\.9 s.*law\.time_gap"):
        stability("robust-vtg", settings=actuator(0.1, 0.9))
