"""Real recordings, against values from an independent implementation."""

import pytest
from support import PAPER_CARS

from sumo_vtg import VTG, analyze, calibrate, read_recording, replay, run
from sumo_vtg.design.calibration import BOUNDS, FitObjective, follower_stretches, search
from sumo_vtg.settings.cars import PRESETS
from sumo_vtg.settings.schema import Settings

WINDOW = {"start": 100, "end": 1885}


def check(summary, ttc, tet, drac, gains=None):
    assert summary["min_ttc_s"] == pytest.approx(ttc, rel=0.03)
    assert summary["tet_s"] == pytest.approx(tet, abs=0.5)
    assert summary["max_drac_m_s2"] == pytest.approx(drac, abs=0.01)
    if gains:
        assert [car["l2_gain"] for car in summary["followers"]] == pytest.approx(gains, abs=0.01)


def test_the_recording(paper_run):
    analysis = analyze(paper_run, **WINDOW)
    check(analysis.summary, 3.32, 4.4, 0.48, [1.31, 1.79, 1.23, 1.35])
    assert analysis.followers["energy_kwh_100km"].tolist() == pytest.approx([9.02, 10.71, 12.29, 14.08], rel=0.005)
    assert analysis.followers["l2_gain_reliable"].all()


def test_the_replays(paper_run):
    check(replay(paper_run, "ctg", cars=PAPER_CARS, **WINDOW).summary, 2.39, 17.0, 0.53, [1.28, 1.67, 1.20, 1.13])
    law = VTG(rho_s=0.2, rho_v=0.3, gamma=0.9)
    check(replay(paper_run, law, cars=PAPER_CARS, **WINDOW).summary, 11.26, 0, 0.08, [1.02, 1.00, 1.01, 1.03])


def test_the_cut_in():
    check(run("cut-in", "ctg").summary, 4.46, 2.2, 0.53)
    check(run("cut-in", "vtg").summary, 9.79, 0, 0.10)


@pytest.mark.slow
def test_every_file_is_analysed_or_refused_with_the_cause(data):
    files = sorted((data / "openacc").glob("*.csv"))
    analysis = analyze(files)
    assert list(analysis.refused) == ["One_vehicle_D10_part8.csv"]
    assert "no follower" in analysis.refused["One_vehicle_D10_part8.csv"]
    by_file = dict(iter(analysis.followers.groupby("file")))
    assert len(by_file) == len(files) - 1
    assert (analysis.followers["min_ttc_s"] > 1).all()

    first = by_file["ZalaZONE_dynamic_part6.csv"].iloc[0]
    assert first["l2_gain"] == pytest.approx(31.6, abs=0.05)
    assert not first["l2_gain_reliable"]
    handling = analysis.recordings["ZalaZONE_handling_part14.csv"]
    assert handling.cleaning["gaps of 0 or less, no TTC taken"] == 235
    assert len(by_file["ZalaZONE_handling_part14.csv"]) == 9
    assert "Speed1" in handling.notes[0]
    assert set(by_file["JRC-VC_280219_part2.csv"]["setting"]) == {"human"}
    for key in ("min_ttc_s", "l2_gain", "energy_kwh_100km"):
        assert by_file["UltraAV_Casale_8.csv"][key].item() == pytest.approx(by_file["Casale_part8.csv"][key].item())


@pytest.mark.slow
def test_calibration_costs(paper_run):
    costs = [fit.cost for fit in calibrate(paper_run).fits]
    assert all(cost <= most for cost, most in zip(costs, [0.50, 0.53, 0.43, 0.78], strict=True))


@pytest.mark.slow
def test_the_human_preset_is_the_fit_to_both_human_runs(data):
    files = sorted((data / "openacc").glob("ASta_040719_platoon*_first_pair.csv"))
    stretches = [part for file in files for part in follower_stretches(read_recording(file), 0.1)["car2"]]
    fitted = search(FitObjective(stretches, "idm", Settings()), BOUNDS["idm"], {}, 1, lambda: None)
    assert fitted == pytest.approx(PRESETS["astazero-human"].parameters, rel=0.02)
