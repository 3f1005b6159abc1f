import math

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from support import platoon

from sumo_vtg import CTG
from sumo_vtg.measures.followers import step_response
from sumo_vtg.measures.l2_gain import l2_gain
from sumo_vtg.measures.table import count_collisions, flow_over_time, total
from sumo_vtg.settings.schema import Measure


def rows(vehicle, speed, gap, leader_speed, acceleration=0.0):
    columns = {"speed": speed, "gap": gap, "leader_speed": leader_speed, "acceleration": acceleration}
    return pd.DataFrame({"vehicle": vehicle, **columns})


def test_safety_by_hand():
    table = pd.concat([rows("a", 20.0, [30, 19, 10, -1, np.nan], 15.0), rows("b", 10.0, [5.0] * 5, 12.0)])
    figures = total(table, 0.1, Measure()).measures()
    assert figures["min_ttc_s"] == 2
    assert figures["tet_s"] == pytest.approx(0.2)
    assert figures["max_drac_m_s2"] == 25 / 20
    assert figures["mean_min_ttc_s"] == (2 + 60) / 2


def test_energy_by_hand():
    table = pd.concat(
        [rows("steady", 20.0, [np.nan] * 100, np.nan), rows("braking", 10.0, [np.nan] * 100, np.nan, -1.0)]
    )
    totals, steady = total(table, 0.1, Measure()), (213 + 0.0861 * 20 + 0.0027 * 400) / 36
    assert totals.vehicles({})["energy_kwh_100km"].tolist() == pytest.approx([steady, 0])
    assert totals.measures()["energy_kwh_100km"] == pytest.approx(steady * 2 / 3)


def test_a_collision_counts_once_however_long_it_lasts():
    assert count_collisions(rows("a", 1.0, [1, 0, -1, -1, 2, -3, np.nan], 1.0)) == 2


def test_flow_at_a_point():
    time = np.arange(0, 121.0)
    cars = [
        pd.DataFrame({"time": time, "vehicle": str(i), "position": 20 * time - 40 * i, "speed": 20}) for i in range(70)
    ]
    flow = flow_over_time(pd.concat(cars, ignore_index=True), 10)
    assert flow["flow"].tolist() == [1800] * 4
    assert flow["speed"].tolist() == [20] * 4


def test_rise_and_settling_of_a_first_order_system():
    t = np.arange(0, 60, 0.01)
    rise, settling = step_response(t, 20 - 3 * (1 - np.exp(-np.maximum(t - 5, 0) / 2)), 5, 20, 17)
    assert rise == pytest.approx(2 * math.log(9), abs=0.01)
    assert settling == pytest.approx(2 * math.log(100), abs=0.011)
    assert math.isnan(step_response(t, 21 + np.sin(t), 5, 20, 21)[1])


def test_l2_gain_of_a_filter_of_known_gain():
    given = np.random.default_rng(1).normal(size=30_000)
    gain = l2_gain([given], [lfilter([0.6], [1, -0.6], given)], 0.1)
    assert gain.value == pytest.approx(1.5, rel=0.02)
    assert not gain.doubt


def test_l2_gain_underestimates_a_sharp_peak_unless_given_more_lags():
    leader = 20 + 0.4 * np.random.default_rng(1).normal(size=100_000)
    ((_, speeds),) = platoon(CTG(), leader)
    ((_, pulse),) = platoon(CTG(), 20 + 0.1 * (np.arange(3000) == 1))
    answer = (pulse - 20) / 0.1
    in_theory = np.linalg.eigvalsh(toeplitz(np.correlate(answer, answer, "full")[2999:3099])).max() ** 0.5
    assert in_theory == pytest.approx(1.4, abs=0.05)
    assert l2_gain([leader - 20], [speeds - 20], 0.1).value == pytest.approx(in_theory, rel=0.04)
    assert l2_gain([leader - 20], [speeds - 20], 0.1, lags=1500).value == pytest.approx(2.285, rel=0.04)


def test_l2_gain_is_doubted_or_absent_without_excitation():
    noise = np.random.default_rng(1).normal(size=(2, 3000))
    assert "varies by only" in l2_gain([0.02 * noise[0]], [noise[1]], 0.1).doubt
    assert math.isnan(l2_gain([np.zeros(3000)], [noise[1]], 0.1).value)
