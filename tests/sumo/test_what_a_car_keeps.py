"""What SUMO or the user does for a car still happens under a law, or a warning says that it does not."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import car, steps

from sumo_vtg import ResultWarning, Simulation, attach, binary, run, sweep
from sumo_vtg.laws import SumoCACC
from sumo_vtg.sumo.launch import start_sumo


def vtype(attributes="", **params):
    inside = "".join(f'<param key="{key.replace("_", ".")}" value="{x}"/>' for key, x in params.items())
    return f'<vType id="t" sigma="0" speedDev="0" {attributes}>{inside}</vType>'


@pytest.fixture(scope="module")
def hill(tmp_path_factory):
    """An edge that is flat, one that is slippery, and one that climbs by 10%."""
    folder = tmp_path_factory.mktemp("hill")
    places = [(0, 0), (400, 0), (1400, 0), (4400, 300)]
    nodes = "".join(f'<node id="{i}" x="{x}" y="0" z="{z}"/>' for i, (x, z) in enumerate(places))
    edges = "".join(
        f'<edge id="{name}" from="{i}" to="{i + 1}" speed="30" friction="{friction}"/>'
        for i, (name, friction) in enumerate([("flat", 1), ("icy", 0.4), ("up", 1)])
    )
    (folder / "n.xml").write_text(f"<nodes>{nodes}</nodes>")
    (folder / "e.xml").write_text(f"<edges>{edges}</edges>")
    subprocess.run([binary("netconvert"), "-n", "n.xml", "-e", "e.xml", "-o", "h.net.xml"], cwd=folder, check=True)

    def write(types, edges, speed=25, **options):
        vehicle = f'<vehicle id="ego" type="t" depart="0" departSpeed="{speed}"><route edges="{edges}"/></vehicle>'
        Path("r.rou.xml").write_text(f"<routes>{types}{vehicle}</routes>")
        options = {"net-file": folder / "h.net.xml", "route-files": "r.rou.xml", "step-length": 0.1, **options}
        Path("h.sumocfg").write_text(
            "<configuration>" + "".join(f'<{key} value="{x}"/>' for key, x in options.items()) + "</configuration>"
        )
        return "h.sumocfg"

    return write


def plain_and_driven(config, duration, law="vtg", **more):
    return (run(config, law, penetration=share, settings={"duration": duration}, **more) for share in (0, 1))


@pytest.mark.parametrize("law", ["vtg", "idm", "sumo-acc"])
def test_friction_slows_a_car_that_has_the_device(hill, backend, law):
    config = hill(vtype(has_friction_device="true", device_friction_stdDev=0), "flat icy up")
    plain, driven = (
        x.trajectories.set_index("position")["speed"] for x in plain_and_driven(config, 90, law, backend=backend)
    )
    assert plain.loc[1300:1390].max() == pytest.approx(22.51, abs=0.01)
    assert driven.loc[1300:1390].max() == pytest.approx(22.51, abs=0.05)
    assert driven.iloc[-1] > 29
    assert run(hill(vtype(), "flat icy"), settings={"duration": 40}).trajectories["speed"].iloc[-1] > 29


@pytest.mark.parametrize("dawdling", ["", 'startupDelay="1"'])
def test_a_slope_slows_a_car_of_the_model_that_feels_it(hill, dawdling):
    config = hill(vtype(f'carFollowModel="KraussPS" accel="1.5" maxSpeed="35" {dawdling}'), "up", speed=10)
    plain, driven = plain_and_driven(config, 80)
    assert driven.trajectories["speed"].iloc[-1] == pytest.approx(plain.trajectories["speed"].iloc[-1], abs=0.01)
    assert driven.trajectories["speed"].max() < 21
    assert list(driven.summary["override_causes"]) == ["uphill slope"]
    with pytest.warns(ResultWarning, match="not slowed by a slope"):
        run(config, "sumo-acc", settings={"duration": 1})


@pytest.mark.parametrize("name", ["HBEFA4/PC_petrol_Euro-4", "HBEFA4/PC_diesel_Euro-4", "HBEFA3/HDV_D_EU4"])
def test_fuel_is_a_mass_though_sumo_gives_volumes(hill, name):
    mass, volume = (
        run(hill(vtype(f'emissionClass="{name}"'), "flat", **{"emissions.volumetric-fuel": x})).summary["fuel_g_km"]
        for x in ("false", "true")
    )
    assert volume == pytest.approx(mass, rel=1e-9)


def test_a_volume_of_unknown_density_is_no_fuel_figure(hill):
    config = hill(vtype('emissionClass="HBEFA2/P_7_7"'), "flat", **{"emissions.volumetric-fuel": "true"})
    with pytest.warns(ResultWarning, match="volumetric-fuel"):
        assert run(config).summary["fuel_g_km"] is None


def test_a_car_that_the_user_places_has_the_speed_of_its_motion(start):
    sumo = start(vtype() + car("ego", "t", position=100, speed=20) + car("next", "t", position=60, speed=20))
    with attach(sumo, "robust-vtg") as plugin:
        sumo.simulationStep()
        x, y = sumo.vehicle.getPosition("ego")
        for speed in np.maximum(20 - 0.3 * np.arange(150), 0):
            x += 0.1 * speed
            sumo.vehicle.moveToXY("ego", "long", 0, x, y, 90, 1)
            sumo.simulationStep()
            assert sumo.vehicle.getSpeed("ego") == pytest.approx(speed, abs=1e-6)
        steps(sumo, 50)
        assert sumo.vehicle.getSpeed("ego") == pytest.approx(15, abs=3)  # the law drives again
        summary = plugin.summary()
    assert summary["min_gap_m"] > 2.5
    assert summary["user_share"] == pytest.approx(150 / 401, abs=0.01)
    assert "unknown" not in summary["override_causes"]


# For each: the route, what the user does after a second, and what is read after so many seconds.
ACTS = {
    "moveTo": (
        "long",
        lambda s: s.vehicle.moveTo("ego", "long_0", 5000),
        0.1,
        lambda v: v.getLanePosition("ego") // 10,
    ),
    "changeLane": ("narrowing", lambda s: s.vehicle.changeLane("ego", 0, 5), 2, lambda v: v.getLaneIndex("ego")),
    "setStop": ("long", lambda s: s.vehicle.setStop("ego", "long", 300, 0, 99), 40, lambda v: v.isStopped("ego")),
    "lane limit": ("long", lambda s: s.lane.setMaxSpeed("long_0", 8), 10, lambda v: round(v.getSpeed("ego"), 1)),
    "setMaxSpeed": ("long", lambda s: s.vehicle.setMaxSpeed("ego", 8), 10, lambda v: round(v.getSpeed("ego"), 1)),
}


@pytest.mark.parametrize("name", ACTS)
def test_a_command_that_moves_a_car_holds(config, name):
    route, act, seconds, read = ACTS[name]

    def outcome(has_law, acts=True):
        with start_sumo(config(vtype() + car("ego", "t", route, speed=20)), [], "libsumo") as sumo:
            if has_law:
                attach(sumo, "vtg")
            steps(sumo, 10)
            if acts:
                act(sumo)
            steps(sumo, round(10 * seconds))
            return read(sumo.vehicle)

    assert outcome(True) == outcome(False) != outcome(True, acts=False)


def test_a_minimum_risk_manoeuvre_stops_a_controlled_car(start):
    toc = {"has_toc_device": "true", "device_toc_manualType": "other", "device_toc_automatedType": "t"}
    sumo = start(vtype(**toc, device_toc_responseTime=99, device_toc_mrmDecel=3) + car("ego", "t", speed=20))
    with attach(sumo, "vtg", vtypes=["t"]):
        steps(sumo, 10)
        sumo.vehicle.requestToC("ego", 1)
        steps(sumo, 150)
        assert sumo.vehicle.getSpeed("ego") == 0


def test_speed_advice_before_a_signal_reaches_the_law(config):
    def least_speed(**params):
        path = config(vtype(**params) + car("ego", "t", "ab", speed=15, depart=0), end=70)
        return run(path, "vtg").trajectories["speed"].min()

    advised = least_speed(has_glosa_device="true", device_glosa_range=500, **{"device_glosa_min-speed": 3})
    assert least_speed() < 0.1 < 3 < advised


def test_the_errors_of_the_driver_state_device_are_warned_of_in_a_sweep_too(config):
    path = config(
        vtype(has_driverstate_device="true", device_driverstate_initialAwareness=0.5) + car("ego", "t"), end=2
    )
    assert any("driver state device" in note for note in run(path).notes)
    assert any("driver state device" in x for x in sweep(path, "vtg", penetration=[1], seeds=1, jobs=1).notes)
    assert not any("driver state device" in note for note in run(path, penetration=0).notes)


def test_a_replayed_car_follows_its_file(config):
    path = config(vtype() + car("ego", "t"), end=10, fcd_output="fcd.xml")
    slow = run(path, "vtg", settings={"cruise.set_speed": 5}, sumo_folder="first")
    options = ["--device.fcd-replay.files", str(Path("first/fcd.xml").resolve())]
    Path("first/fcd.xml").write_text(Path("first/fcd.xml").read_text().replace('"t@ego"', '"t"'))
    Path("scenario/types.xml").write_text(f"<additional>{vtype()}</additional>")
    again = run(config("", end=10, additional_files="types.xml"), "vtg", settings={"sumo_options": options})
    assert again.trajectories["speed"].iloc[-5] == pytest.approx(slow.trajectories["speed"].iloc[-5], abs=0.2)
    assert any("fcd-replay" in note for note in again.notes)


@pytest.mark.parametrize("leader", ["Krauss", "CACC"])
def test_sumo_cacc_keeps_the_gaps_of_sumos_own(config, backend, leader):
    def gap(attributes, time_gaps=()):
        types = f'<vType id="sumo-vtg.CACC" carFollowModel="CACC"/>{vtype(attributes)}'
        types += f'<vType id="lead" carFollowModel="{leader}" sigma="0" maxSpeed="25"/>'
        cars = car("first", "lead", position=60, speed=25) + car("ego", "t", speed=25)
        with start_sumo(config(types + cars), [], backend) as sumo:
            plugin = time_gaps and attach(sumo, SumoCACC(time_gap=time_gaps[0]), vtypes=["t"])
            steps(sumo, 10)
            for time_gap in time_gaps[1:]:
                plugin.set_time_gap("ego", time_gap)
            steps(sumo, 900)
            return sumo.vehicle.getLeader("ego", 200)[1]

    plain = gap('carFollowModel="CACC" tau="0.6"')
    assert plain == pytest.approx(25 if leader == "Krauss" else 15, abs=0.2)
    assert [gap("", [0.6]), gap("", [0.8, 0.6])] == pytest.approx([plain] * 2, abs=0.02)


def test_a_released_car_is_one_of_the_roads_humans_until_it_is_taken_again():
    with Simulation("ring", "vtg", settings={"duration": 10, "events": [], "humans.time_gap": 1.7}) as simulation:
        vehicle, plugin = simulation.connection.vehicle, simulation.plugin
        simulation.step()
        vehicle.setLength("car3", 4)
        for name in ("car2", "car3"):
            plugin.release(name)
            assert (vehicle.getTau(name), vehicle.getImperfection(name)) == (1.7, -1)  # only Krauss has an imperfection
        simulation.step()
        plugin.take("car3")
        assert (vehicle.getTypeID("car3").partition("@")[0], vehicle.getLength("car3")) == ("acc", 4)
        simulation.run_to_end()
    result = simulation.result()
    assert (result.summary["controlled_vehicles"], result.summary["released_vehicles"]) == (9, 1)
    assert result.vehicles.set_index("vehicle")["law"][["car2", "car3"]].tolist() == ["human", "vtg"]
    assert result.summary["human_min_gap_m"] is not None


def test_a_late_release_is_warned_of():
    with Simulation("ring", settings={"duration": 10, "events": []}) as simulation:
        simulation.plugin.advance(9)
        simulation.plugin.release("car1")
    assert "vtg drove 1 car(s) for over 5 s before their release" in " ".join(simulation.result().notes)


@pytest.mark.slow
def test_switching_every_car_off_gives_the_humans_outflow():
    def switch_off(traci, plugin):
        for name in plugin.controlled:
            plugin.release(name)

    humans, released = (
        run("bottleneck", "robust-vtg", **x).summary for x in ({"penetration": 0}, {"watch": switch_off})
    )
    assert released["outflow_veh_h"] == pytest.approx(humans["outflow_veh_h"], rel=0.04)
    assert released["controlled_vehicles"] == 0


def test_after_detach_humans_drive_a_built_in_roads_acc_cars():
    with Simulation("merge", settings={"duration": 30}) as simulation:
        simulation.plugin.advance(10)
        simulation.plugin.detach()
        simulation.run_to_end()
        vehicle = simulation.connection.vehicle
        assert set(map(vehicle.getTypeID, vehicle.getIDList())) == {"human"}


def test_a_ring_holds_a_standstill_and_another_road_reports_a_teleport():
    events = [{"start": 1, "end": 330, "decel": 4}]
    held = run("ring", settings={"duration": 330, "events": events, "start.cars": 2})
    assert (held.summary["teleports"], held.trajectories["speed"].iloc[-2:].max()) == (0, pytest.approx(0, abs=0.01))
    impatient = {"duration": 90, "demand.ramp": 1500, "sumo_options": ["--time-to-teleport", "1"]}
    result = run("merge", "ctg", settings=impatient)
    assert f"SUMO teleported a car {result.summary['teleports']} time(s)" in " ".join(result.notes)
    assert any("teleported" in x for x in sweep("merge", "ctg", penetration=[1], seeds=1, settings=impatient).notes)


def test_an_export_says_what_it_lacks():
    run("ring", "ctg", settings={"duration": 2, "actuator.lag": 0.2}, sumo_folder="export")
    lacks = "the braking events; where outflow is counted; the settings under actuator."
    assert lacks in Path("export/run.sumocfg").read_text()
    assert lacks in " ".join(run("export/run.sumocfg", "ctg").notes)
    settings = {"duration": 30, "warmup": 0}
    first = run("merge", "ctg", settings=settings, sumo_folder="whole")
    again = run("whole/run.sumocfg", "ctg", settings={"vtypes": "acc"})
    assert "exported" not in " ".join(again.notes)
    assert again.summary["mean_speed_m_s"] == pytest.approx(first.summary["mean_speed_m_s"], rel=0.01)
