"""Units and signs that a file does not state."""

import numpy as np
import pytest
from made_up import FT, RADAR, SWAY, WAVE, least_ttc, ngsim, write

from sumo_vtg import InputError, ResultWarning, analyze, replay, sweep


@pytest.mark.parametrize(
    ("scales", "units"),
    [
        ({"speed": 3.6, "leader_speed": 3.6}, "speed=km/h"),
        ({"speed": 1 / 0.44704, "leader_speed": 1 / 0.44704}, "speed=mph"),
        ({"gap": 1 / FT}, "gap=ft"),
        ({"speed": 1 / 0.44704, "leader_speed": 1 / 0.44704, "gap": 1 / FT}, "speed=mph,gap=ft"),
        ({"time": 1000}, "time=ms"),
        ({"time": 10}, "time=10Hz"),
    ],
)
def test_a_unit_that_is_not_stated_is_named_and_not_guessed(scales, units):
    right = least_ttc(write(SWAY))
    file = write({key: values * scales.get(key, 1) for key, values in SWAY.items()})
    with pytest.raises(InputError, match=f"--units {units}"):
        analyze(file)
    assert least_ttc(file, units=units) == pytest.approx(right)


def test_speeds_and_accelerations_that_are_not_plausible():
    with pytest.raises(InputError, match="--units speed=km/h"):
        replay(write({"Time": [0, 10, 20], "Speed": [36, 90, 54]}))
    assert replay("file.csv", units={"speed": "km/h"}).trajectories["speed"][0] == pytest.approx(10)
    with pytest.warns(ResultWarning, match="speed up at 5.* km/h"):
        replay(write({"time": WAVE, "speed": 20 + 18 * np.sin(WAVE * 0.3)}))
    with pytest.warns(ResultWarning, match="reach 56 m/s"):
        sweep(write({"time": [0, 9], "speed": 56}), "ctg", jobs=1)


def test_an_ngsim_file_that_was_converted_to_metres():
    table = ngsim()
    table[["v_Length", "v_Vel", "Space_Headway"]] *= FT
    with pytest.raises(InputError, match="probably in metres. Say --units speed=m/s,spacing=m,length=m"):
        analyze(write(table))
    assert least_ttc("file.csv", units="speed=m/s,gap=m,length=m") == pytest.approx(12)


def test_a_relative_speed_of_the_other_sign():
    with pytest.raises(InputError, match="relative_speed=-dv"):
        analyze(write({"time": WAVE, "speed": 20, "gap": 40 - 0.4 * WAVE, "dv": 0.4}))
    write(RADAR | {"dv": 2})
    assert least_ttc("file.csv", columns="relative_speed=-dv") == pytest.approx(12)
