"""SUMO checks us: its devices, its outputs and its own ACC model."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from support import actuator, amplitude, car, platoon

from sumo_vtg import CTG, IDM, VTG, QuadraticSMC, RobustVTG, attach, run
from sumo_vtg.laws import Timing
from sumo_vtg.sumo.launch import start_sumo
from sumo_vtg.vehicle.linear import Loop, linearise
from sumo_vtg.vehicle.probe import equilibrium_gap

WAVE = 22 + 2 * np.sin(np.arange(900) / 40)


@pytest.fixture
def follow(config):
    """The speeds of three cars behind a leader in SUMO, driven by a law or by their own type."""

    def drive(leader, gap, law=None, vtype='<vType id="f" speedDev="0"/>', settings=None):
        cars = [car(f"f{i}", "f", position=1000 - (i + 1) * (gap + 5), speed=leader[0]) for i in range(3)]
        path = config(vtype + car("lead", "other", position=1000, speed=leader[0]) + "".join(cars))
        with start_sumo(path, [], "libsumo") as sumo:
            if law:
                attach(sumo, law, vtypes="f", guard=False, settings=settings)
            speeds = []
            for speed in leader:
                if speeds:
                    sumo.vehicle.setSpeedMode("lead", 0)
                    sumo.vehicle.setSpeed("lead", speed)
                sumo.simulationStep()
                speeds.append([sumo.vehicle.getSpeed(f"f{i}") for i in range(3)])
        return np.array(speeds).T

    return drive


@pytest.mark.parametrize("law", [CTG(), VTG(), RobustVTG(), IDM(), QuadraticSMC()], ids=type)
@pytest.mark.parametrize("settings", [{}, {**actuator(0.1, 0.15), "command": "slowDown"}], ids=["ideal", "delayed"])
def test_the_engine_and_sumo_agree(follow, law, settings):
    in_sumo = follow(WAVE, equilibrium_gap(law, Timing(), 22), law, settings=settings)
    own = {key: value for key, value in settings.items() if key != "command"}
    assert np.abs(in_sumo - [speeds for _, speeds in platoon(law, WAVE, 3, own)]).max() < 1e-6


def test_ctg_against_sumos_acc_model(follow):
    law = CTG(k1=0.23, k2=0.3, time_gap=1.2, standstill=2.5)
    modes = ("gapClosingControl", "gapControl", "collisionAvoidance")
    pairs = " ".join(f'{mode}GainSpace="0.23" {mode}GainSpeed="0.3"' for mode in modes)
    vtype = f'<vType id="f" carFollowModel="ACC" tau="1.2" speedDev="0" collisionAvoidanceOverride="100" {pairs}/>'
    gap = 2.5 + 1.2 * 22
    assert np.abs(follow(WAVE, gap, law) - follow(WAVE, gap, vtype=vtype)).max() < 1e-6


@pytest.mark.parametrize(("law", "frequency"), [(CTG(), 0.36), (VTG(), 0.5), (VTG(), 3.0)])
def test_the_linear_gain_against_a_small_sine_through_sumo(follow, law, frequency):
    timing = Timing(0.1, 0.1, 0.2)
    (point,) = linearise(law, timing, [25])
    speeds = follow(25 + 0.002 * np.sin(frequency * np.arange(2000) / 10), point.gap, law, settings=actuator(0.1, 0.2))
    assert amplitude(speeds[0], frequency) / 0.002 == pytest.approx(Loop(point, timing).gain(frequency), rel=0.03)


def test_ttc_and_drac_against_the_ssm_device(config):
    ssm = {
        "probability": 1,
        "measures": "TTC DRAC",
        "thresholds": "100 0",
        "range": 150,
        "file": Path("ssm.xml").resolve(),
    }
    options = [word for key, value in ssm.items() for word in (f"--device.ssm.{key}", str(value))]
    with start_sumo(
        config(car("lead", "other", position=90) + car("ego", speed=20)), [*options, "--precision", "6"], "libsumo"
    ) as sumo:
        plugin = attach(sumo, "ctg", vtypes="acc")
        sumo.simulationStep()
        sumo.vehicle.setSpeed("lead", 10)
        plugin.advance(40)
    logged = ElementTree.parse("ssm.xml").getroot()
    ttc, drac = ([float(item.get("value")) for item in logged.iter(tag)] for tag in ("minTTC", "maxDRAC"))
    assert plugin.summary()["min_ttc_s"] == pytest.approx(min(ttc), rel=1e-4)
    assert plugin.summary()["max_drac_m_s2"] == pytest.approx(max(drac), rel=1e-4)


def test_outflow_against_the_trip_output(tmp_path):
    options = ["--tripinfo-output", str(tmp_path / "trips.xml")]
    summary = run("merge", "ctg", penetration=0.5, settings={"duration": 240, "sumo_options": options}).summary
    arrivals = [float(trip.get("arrival")) for trip in ElementTree.parse("trips.xml").getroot()]
    assert summary["arrived"] == len(arrivals) > 50
    assert summary["outflow_veh_h"] == pytest.approx(sum(time >= 60 for time in arrivals) * 20)


def test_outflow_on_named_edges_against_edge_data(config):
    flows = "".join(f'<flow id="{route}" type="acc" route="{route}" end="200" period="7"/>' for route in ("ab", "cd"))
    result = run(config(flows, end=200, edgedata_output="edges.xml"), settings={"measure.edges": "a"}, sumo_folder="o")
    left = ElementTree.parse("o/edges.xml").find(".//edge[@id='a']").get("left")
    assert result.summary["outflow_veh_h"] == pytest.approx(int(left) * 18)
    assert result.trajectories["position"].max() < 500
