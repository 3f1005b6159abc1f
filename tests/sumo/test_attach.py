import pytest
import traci
from support import Creep, car, steps

from sumo_vtg import CTG, VTG, InputError, LawError, ResultWarning, attach, binary, run
from sumo_vtg.sumo.twins import template

PAIR = car("ahead", "other", position=60) + car("ego")


def state(sumo, name):
    getters = ("TypeID", "Tau", "SpeedMode", "Imperfection", "ActionStepLength", "SpeedFactor", "Color", "MinGap")
    return [getattr(sumo.vehicle, f"get{key}")(name) for key in getters]


@pytest.mark.parametrize("command", ["setSpeed", "slowDown"])
def test_mid_run_and_back_as_it_was(start, command):
    sumo = start('<vType id="lazy" actionStepLength="0.5"/>' + car("ahead", "other", position=30) + car("ego", "lazy"))
    steps(sumo, 5)
    sumo.vehicle.setSpeed("ahead", 4)
    before = state(sumo, "ego")
    with attach(sumo, Creep(), vtypes=["lazy"], settings={"command": command}) as plugin:
        steps(sumo, 200)
        assert sumo.vehicle.getSpeed("ego") == pytest.approx(3, abs=0.001)
    assert state(sumo, "ego") == before
    steps(sumo, 20)
    assert sumo.vehicle.getSpeed("ego") > 3.5
    assert plugin.summary()["simulated_s"] == 20


def test_what_the_user_set_on_a_car_is_kept(start):
    sumo = start(PAIR)
    sumo.simulationStep()
    sumo.vehicle.setTau("ahead", 1.7)
    with attach(sumo, "vtg"):
        steps(sumo, 5)
        sumo.vehicle.setMaxSpeed("ego", 12)
    assert (sumo.vehicle.getTau("ahead"), sumo.vehicle.getMaxSpeed("ego"), sumo.vehicle.getTau("ego")) == (1.7, 12, 1)


def test_a_loop_that_sets_speed_mode_and_tau_spoils_nothing(start):
    sumo = start(car("ahead", "other", position=25) + car("ego"))
    with attach(sumo, "vtg", settings={"cruise.set_speed": 20}) as plugin:
        for _ in range(30):
            sumo.simulationStep()
            sumo.vehicle.setSpeedMode("ahead", 31)
        sumo.vehicle.setTau("ego", 2.5)
        steps(sumo, 30)
    assert plugin.trajectories().query("vehicle == 'ahead'")["acceleration"].iloc[1:].min() > 0.3
    assert sumo.vehicle.getTau("ego") == 2.5


def test_release_take_and_time_gap(start):
    sumo = start(PAIR)
    plugin = attach(sumo, VTG(), vtypes=["acc"])
    sumo.simulationStep()
    sumo.vehicle.setSpeed("ahead", 15)
    plugin.set_time_gap("ego", 2.0)
    steps(sumo, 900)
    assert plugin.trajectories().query("vehicle == 'ego'")["gap"].iloc[-1] == pytest.approx(3 + 2 * 15, abs=0.05)
    plugin.release("ego")
    plugin.take("ahead")
    steps(sumo, 3)
    assert plugin.controlled == ["ahead"]
    assert plugin.trajectories().tail(2).set_index("vehicle")["law"].to_dict() == {"ahead": "vtg", "ego": "human"}
    with pytest.raises(InputError, match="no car 'nobody'"):
        plugin.take("nobody")


def test_two_plugins_share_a_simulation_but_not_a_car(start):
    sumo = start(PAIR)
    first, second = attach(sumo, VTG(), vtypes="acc"), attach(sumo, CTG(), vtypes="other")
    steps(sumo, 5)
    assert (first.controlled, second.controlled) == (["ego"], ["ahead"])
    with pytest.raises(InputError, match="Two plugins claim car 'ahead': ctg and idm"):
        attach(sumo, "idm")
    steps(sumo, 5)
    assert (first.controlled, second.controlled) == (["ego"], ["ahead"])


def test_labelled_connections_stay_apart(config):
    command = [binary(), "-c", str(config(car("ego"))), "--no-step-log"]
    traci.start(command, label="one")
    plugin = attach(traci, "vtg", settings={"cruise.set_speed": 5})
    traci.start(command, label="two")
    one, two = traci.getConnection("one"), traci.getConnection("two")
    steps(one, 200)
    steps(two, 200)
    speeds = one.vehicle.getSpeed("ego"), two.vehicle.getSpeed("ego")
    one.close()
    two.close()
    plugin.detach()
    assert speeds[0] == pytest.approx(5, abs=0.01)
    assert speeds[1] > 30
    assert plugin.summary()["controlled_vehicles"] == 1


def test_selection(start):
    types = (
        '<vTypeDistribution id="mix"><vType id="m1"/><vType id="m2"/></vTypeDistribution><vType id="t" vClass="truck"/>'
    )
    cars = [car(f"c{i}", "mix", position=3000 - 50 * i) for i in range(40)]
    sumo = start(types + "".join(cars) + car("truck", "t") + car("plain", position=100))
    sumo.simulationStep()

    def chosen(**options):
        with attach(sumo, "vtg", **options) as plugin:
            return set(plugin.controlled)

    assert chosen(vtypes="mix") == {f"c{i}" for i in range(40)}
    assert chosen() == chosen(vtypes="mix,acc")
    assert chosen(vclasses="truck") == {"truck"}
    assert set() < chosen(penetration=0.25) < chosen(penetration="50%") < chosen()
    assert chosen(penetration=0.5, seed=2) != chosen(penetration=0.5)
    with pytest.raises(InputError, match=r"no vehicle type 'ac'.*acc, m1, m2, mix"):
        chosen(vtypes="ac")
    with pytest.raises(InputError, match="Did you mean 'passenger'"):
        chosen(vclasses="pasenger")


def test_red_lights_and_stops_hold_and_are_named(start):
    sumo = start(car("ego", route="ab", inside='<stop lane="a_0" endPos="200" duration="5"/>'))
    sumo.trafficlight.setRedYellowGreenState("1", "r" * len(sumo.trafficlight.getRedYellowGreenState("1")))
    plugin, stopped = attach(sumo, "vtg"), 0
    for _ in range(700):
        sumo.simulationStep()
        stopped += sumo.vehicle.isStopped("ego")
    assert stopped == pytest.approx(50, abs=2)
    assert (sumo.vehicle.getRoadID("ego"), sumo.vehicle.getSpeed("ego")) == ("a", 0)
    assert plugin.trajectories()["acceleration"].min() > -5
    with pytest.warns(ResultWarning, match="mostly for: traffic signal"):
        assert set(plugin.summary()["override_causes"]) == {
            "traffic signal",
            "scheduled stop",
            "the type's acceleration limit",
        }
    assert set(plugin.overrides()["edge"]) == {"a"}


def test_a_car_from_a_side_road_is_no_leader_on_the_junction(start):
    turn = '<route id="cb" edges="c b"/>'
    sumo = start(
        turn + car("cross", "other", "cb", 185, 3) + car("ego", route="ab", position=380, depart=10), "--tls.all-off"
    )
    plugin, offered = attach(sumo, "vtg", vtypes="acc"), 0
    for _ in range(400):
        sumo.simulationStep()
        on_junction = sumo.vehicle.getRoadID("cross").startswith(":") and sumo.vehicle.getLanePosition("cross") > 4
        sumo.vehicle.setSpeed("cross", 0 if on_junction else 3)
        offered += bool(plugin.controlled and sumo.vehicle.getLeader("ego", 150))
    assert offered > 100
    assert plugin.trajectories()["leader"].isna().all()
    assert sumo.vehicle.getSpeed("ego") < 0.1  # SUMO still keeps it from driving into the other


def test_a_long_step_is_refused_with_the_remedy(config, backend):
    path = config(PAIR, step_length=1, end=5)
    with pytest.raises(InputError, match=r"1 s is too long for vtg.*--set step=0\.1"):
        run(path, "vtg", backend=backend)
    assert run(path, "vtg", penetration=0, backend=backend).summary["vehicles"] == 2
    assert run(path, "ctg", backend=backend).summary["controlled_vehicles"] == 2


def test_the_leader_is_seen_across_a_junction(start):
    sumo = start('<route id="b" edges="b"/>' + car("ahead", "other", "b", 20, 0) + car("ego", route="ab", position=450))
    plugin = attach(sumo, "vtg")
    sumo.simulationStep()
    row = plugin.trajectories().set_index("vehicle").loc["ego"]
    assert (row["leader"], row["gap"]) == ("ahead", pytest.approx(sumo.vehicle.getDrivingDistance("ego", "b", 15)))


def test_a_car_alongside_in_the_same_lane_is_no_leader(start):
    bikes = [
        car(name, "slim", position=at).replace(">", f' departPosLat="{side}">', 1)
        for name, at, side in (("a", 20, "left"), ("b", 10, "right"))
    ]
    sumo = start('<vType id="slim" width="0.8"/>' + "".join(bikes), "--lateral-resolution", "0.8")
    plugin = attach(sumo, "vtg")
    sumo.simulationStep()
    assert sumo.vehicle.getLeader("b")[0] == "a"
    assert plugin.trajectories()["leader"].isna().all()


def test_a_law_keeps_state_per_car_and_its_error_stops_the_loop(start):
    class Counting:
        calls = 0

        def acceleration(self, gap, speed, leader_speed):
            self.calls += 1
            return 1 / (20 - self.calls)

    sumo = start(car("front", position=110) + PAIR)
    attach(sumo, Counting())
    steps(sumo, 19)
    with pytest.raises(LawError, match=r"Counting raised ZeroDivisionError.* car '\w+' at 2 s \(gap="):
        sumo.simulationStep()


def test_sumos_own_acc_drives_the_same_body(start):
    sumo = start(template("ACC") + '<vType id="van" length="7"/>' + PAIR.replace('"acc"', '"van"'))
    with attach(sumo, "sumo-acc", vtypes="van") as plugin:
        sumo.simulationStep()
        sumo.vehicle.setSpeed("ahead", 20)
        plugin.set_time_gap("ego", 1.5)
        steps(sumo, 1200)
        assert sumo.vehicle.getLength("ego") == 7
        assert sumo.vehicle.getLeader("ego")[1] == pytest.approx(1.5 * 20, abs=1)
    assert sumo.vehicle.getTypeID("ego") == "van"
