import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.linalg import schur, solve_continuous_lyapunov
from scipy.optimize import brentq

from sumo_vtg import CTG, FDSMC, IDM, VTG, Centralized, FollowerStopper, QuadraticSMC, RobustVTG
from sumo_vtg.laws import Timing
from sumo_vtg.laws.vtg import solve_riccati
from sumo_vtg.vehicle.linear import Loop, linearise
from sumo_vtg.vehicle.probe import equilibrium_gap

ALL = [CTG, VTG, QuadraticSMC, FDSMC, IDM, FollowerStopper, RobustVTG]


@pytest.mark.parametrize(
    ("speed", "expected"),
    [
        (5, (0.349165, -0.305533, 1.295965)),
        (20, (0.172013, -0.055561, 0.279422)),
        (30, (0.162038, -0.038157, 0.185725)),
    ],
)
def test_riccati_values(speed, expected):
    assert VTG().riccati(speed) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("law", "state", "expected"),
    [
        (CTG(), (20, 21, 20), -0.513187),
        (VTG(), (20, 21, 20), -4.322643),
        (VTG(rho_u=0.75), (20, 21, 20), -5.618524),
        (VTG(), (25, 19, 20), 2.947962),
        (QuadraticSMC(), (20, 21, 20), (2 * (20 - 3 - 0.0019 * 21 - 0.0448 * 441) - 1) / (0.0019 + 0.0896 * 21)),
        (FDSMC(), (20, 15, 16), (0.4 * (20 - 11) + 1) / (8 / 30 / 0.25)),
        (IDM(), (30, 20, 20), 1.7 * (1 - (20 / 33) ** 4 - (27.8 / 30) ** 2)),
        (FollowerStopper(), (4, 10, 10), -100),
        (FollowerStopper(), (4.875, 10, 10), -50),
        (FollowerStopper(), (5.625, 10, 10), 100),
        (FollowerStopper(), (7.25, 12, 10), -20),
    ],
)
def test_accelerations(law, state, expected):
    assert law.acceleration(*state) == pytest.approx(expected, abs=1e-6)


def test_vtg_is_ctg_where_riccati_has_no_solution():
    assert VTG().riccati(2.8) is None
    assert VTG().riccati(3.0) is not None
    assert VTG().acceleration(9, 3, 2.5) == CTG().acceleration(9, 3, 2.5)


@given(*(st.floats(*ends) for ends in [(0.02, 1), (0, 1), (0.3, 3), (0, 0.5), (0, 1.2), (0.1, 2), (0.5, 1.5), (0, 40)]))
def test_closed_form_against_ordered_schur(k1, k2, tau, rho_s, rho_v, rho_u, gamma, speed):
    A = np.array([[0, -1], [k1, -(k1 * tau + k2)]])
    G = np.outer([1, k2], [1, k2]) / gamma**2 - np.diag([0, (k1 * speed / rho_u) ** 2])
    Q = np.diag([rho_s**2, rho_v**2])
    hamiltonian = np.block([[A, G], [-Q, -A.T]])
    found, p11, p12, p22 = solve_riccati(
        SimpleNamespace(k1=k1, k2=k2, time_gap=tau, rho_s=rho_s, rho_v=rho_v, rho_u=rho_u, gamma=gamma), speed
    )
    distance = np.abs(np.linalg.eigvals(hamiltonian).real).min()
    assume(not 1e-9 < distance < 1e-4)
    if distance <= 1e-9:
        assert not found
        return
    vectors = schur(hamiltonian, sort="lhp")[1]
    expected = vectors[2:, :2] @ np.linalg.inv(vectors[:2, :2])
    least = np.linalg.eigvalsh(expected).min()
    assume(not -1e-6 < least < -1e-12)
    assert found == (least >= -1e-12)
    if found:
        P = np.array([[p11, p12], [p12, p22]])
        assert pytest.approx(expected, rel=1e-6, abs=1e-8) == P
        assert np.abs(P @ A + A.T @ P + P @ G @ P + Q).max() < 1e-7 * max(1, np.abs(P).max() ** 2)


@pytest.mark.parametrize("kind", ALL)
def test_arrays_match_floats_and_keep_their_shape(kind):
    gap, speed, leader = np.random.default_rng(1).uniform([1, 0, 0], [80, 35, 35], (4, 10, 3)).T
    together = kind().acceleration(gap, speed, leader)
    assert together.shape == (10, 4)
    assert together.ravel() == pytest.approx(list(map(kind().acceleration, gap.flat, speed.flat, leader.flat)))
    assert math.isnan(kind().acceleration(math.nan, 1.0, 1.0))


@pytest.mark.parametrize("kind", ALL)
@pytest.mark.parametrize("value", [-1, math.nan, "1", True])
def test_bad_parameters_are_refused(kind, value):
    name = next(iter(kind.__dataclass_fields__.keys() & {"standstill", "stop_gap"}))
    with pytest.raises(ValueError, match=name):
        kind(**{name: value})


@pytest.mark.parametrize("weights", [(0.1, 2, 1, 0.95), (0.01, 1, 0.95, 0.92)])
def test_the_papers_unsolvable_weights_are_refused_with_a_set_that_works(weights):
    with pytest.raises(ValueError, match="rho_v must be below gamma") as refusal:
        VTG(**dict(zip(("rho_s", "rho_v", "rho_u", "gamma"), weights, strict=True)))
    offer = dict(pair.split("=") for pair in str(refusal.value).split("work: ")[1].rstrip(".").split(", "))
    assert VTG(**{key: float(value) for key, value in offer.items()}).riccati(20)


def test_spacing_policies():
    def gap(law, speed):
        return equilibrium_gap(law, Timing(), speed)

    assert brentq(lambda v: gap(FDSMC(), v) - gap(CTG(), v), 10, 28) == pytest.approx(21.7, abs=0.05)
    assert gap(FDSMC(), 35) - gap(FDSMC(), 30) == pytest.approx(25)
    assert 10 * (gap(IDM(), 20) + 5) == pytest.approx(348, abs=1)
    assert gap(RobustVTG(), 17) == pytest.approx(gap(VTG(), 17))


@pytest.mark.parametrize("law", [QuadraticSMC(), FDSMC()])
@pytest.mark.parametrize("step", [0.01, 0.1, 0.5, 1])
def test_the_floor_keeps_sliding_mode_loops_stable(law, step):
    points = linearise(law, Timing(step), [0.01, 0.3, 1, 5, 20, 35])
    assert all(Loop(point, Timing(step)).is_stable() for point in points)


@pytest.mark.parametrize("cars", [2, 5, 10])
def test_centralized_norms_by_frequency_sweep_and_lyapunov(cars):
    law = Centralized()
    A, B, C, K, h2_bound = law.design(cars)
    closed, output = A - B @ K, np.vstack([C, -law.effort_weight * K])
    assert np.linalg.eigvals(closed).real.max() < 0
    responses = (output @ np.linalg.solve(1j * w * np.eye(len(A)) - closed, B) for w in np.geomspace(1e-3, 1e2, 400))
    assert law.effort_weight < max(np.linalg.norm(response, 2) for response in responses) < law.attenuation
    h2 = np.sqrt(np.trace(output @ solve_continuous_lyapunov(closed, -B @ B.T) @ output.T))
    assert 0.7 * h2_bound < h2 <= h2_bound
