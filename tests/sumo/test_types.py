"""The law drives a car of any type, which keeps all else that it has."""

import re
import warnings
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support import ROOT, car, steps

from sumo_vtg import VTG, ResultWarning, attach, run
from sumo_vtg.sumo.link import Link
from sumo_vtg.sumo.twins import template

MODELS = ["ACC", "CACC", "IDM", "EIDM", "W99"]
BODY = ("Length", "MinGap", "Width", "VehicleClass", "EmissionClass", "ApparentDecel", "SpeedFactor", "AllowedSpeed")
VAN = (
    '<vType id="van" carFollowModel="{}" vClass="delivery" length="7" minGap="1.5" decel="3" tau="1.6" '
    'speedFactor="normc(0.8,0.05,0.2,2)" desiredMaxSpeed="30" lcAssertive="2.5" jmTimegapMinor="4" '
    'emissionClass="HBEFA4/LCV_diesel_N1-III_Euro-6ab" personCapacity="4"><param key="owner" value="me"/></vType>'
)


def body(sumo, name):
    vtype = Link(sumo).call("vehicle.getTypeID", name)  # the one that it really wears
    return [
        *(getattr(sumo.vehicle, f"get{key}")(name) for key in BODY),
        sumo.vehicle.getParameter(name, "laneChangeModel.lcAssertive"),
        *(sumo.vehicletype.getParameter(vtype, key) for key in ("junctionModel.jmTimegapMinor", "owner")),
    ]


@pytest.mark.parametrize("model", MODELS)
def test_in_a_users_loop(start, model):
    sumo = start(VAN.format(model) + car("ahead", "other", position=33, speed=15) + car("ego", "van", speed=15))
    sumo.simulationStep()
    sumo.vehicle.setSpeed("ahead", 15)
    sumo.vehicle.setWidth("ego", 2.4)
    before, tau = body(sumo, "ego"), sumo.vehicle.getTau("ego")
    with pytest.warns(ResultWarning, match="type 'van' lose: personCapacity. To keep"):
        plugin = attach(sumo, "vtg", vtypes="van")
    steps(sumo, 700)
    assert body(sumo, "ego") == before
    assert sumo.vehicle.getLeader("ego")[1] + 1.5 == pytest.approx(3 + VTG.time_gap * 15, abs=0.05)
    assert plugin.summary()["override_share"] < 0.02
    plugin.detach()
    assert (body(sumo, "ego"), sumo.vehicle.getTau("ego"), sumo.vehicle.getImperfection("ego")) == (before, tau, -1)
    assert (sumo.vehicle.getDecel("ego"), sumo.vehicle.getAccel("ego")) == (3, sumo.vehicletype.getAccel("van"))
    assert (sumo.vehicle.getTypeID("ego"), sumo.vehicle.getMaxSpeed("ego")) == (
        "van@ego",
        sumo.vehicletype.getMaxSpeed("van"),
    )


@pytest.mark.parametrize("law", ["vtg", "sumo-acc", "sumo-cacc"])
def test_on_a_config_nothing_is_lost_and_filters_match(config, law):
    types = f'<vTypeDistribution id="fleet">{VAN.format("IDM")}</vTypeDistribution>'
    loops = [
        f'<inductionLoop id="{t}" lane="long_0" pos="200" period="99" vTypes="{t}" file="loop.xml"/>'
        for t in ("van", "fleet", "acc")
    ]
    Path("scenario").mkdir()
    Path("scenario/types.xml").write_text(f"<additional>{types}{''.join(loops)}</additional>")
    Path("scenario/all.xml").write_text('<additional><include href="types.xml"/></additional>')
    path = config('<flow id="f" type="fleet" route="long" end="20" period="4"/>', end=60, additional_files="all.xml")

    def bodies(share):
        seen = {}

        def watch(sumo, plugin):
            seen.update({name: body(sumo, name) for name in sumo.vehicle.getIDList()})

        result = run(path, law, penetration=share, settings={"vtypes": "fleet"}, watch=watch, sumo_folder="out")
        assert result.summary["controlled_vehicles"] == 5 * share
        assert not (share and [note for note in result.notes if "still filling" not in note])
        return seen, re.findall(r'nVehContrib="(\d+)"', Path("out/loop.xml").read_text())

    driven = bodies(1)
    assert driven == bodies(0)
    assert driven[1] == ["5", "5", "0"]


def test_a_filter_that_a_users_loop_cannot_keep_is_named(start):
    Path("loop.add.xml").write_text(
        f"<additional>{template('ACC')}"
        '<inductionLoop id="L" lane="long_0" pos="9" vTypes="acc" file="NUL"/></additional>'
    )
    sumo = start(car("ego"), "-a", "loop.add.xml")
    sumo.simulationStep()
    with pytest.warns(ResultWarning, match="type 'acc' do not match inductionLoop 'L'. Add acc@sumo-vtg.ACC to"):
        attach(sumo, "sumo-acc").detach()


def test_with_no_krauss_type_to_copy_the_remedy_is_named(start):
    sumo = start(car("ego") + car("ahead", position=30), "--carfollow.model", "CACC")
    sumo.simulationStep()
    with pytest.warns(ResultWarning, match='keeps its own car-following model.*id="sumo-vtg.Krauss"'), attach(sumo):
        steps(sumo, 50)


def test_a_car_that_stands_within_its_min_gap_is_not_made_to_collide(start):
    sumo = start(
        '<vType id="idm" carFollowModel="IDM"/>'
        + car("ahead", "other", position=17, speed=0)
        + car("ego", "idm", speed=0)
    )
    sumo.simulationStep()
    sumo.vehicle.setSpeed("ahead", 0)
    with warnings.catch_warnings(), attach(sumo, "vtg", vtypes="idm") as plugin:
        warnings.simplefilter("error")
        steps(sumo, 10)
        sumo.vehicle.setSpeed("ahead", -1)
        steps(sumo, 20)
        assert (plugin.controlled, plugin.summary()["collisions"]) == (["ego"], 0)


def merge_with(model):
    flows = "".join(
        f'<flow id="{edge}" type="acc" from="{edge}" to="downstream" end="240" '
        f'period="exp({flow / 3600})" departSpeed="max"/>'
        for edge, flow in (("upstream", 1800), ("ramp", 100))
    )
    Path("cars.xml").write_text(f'<routes><vType id="acc" carFollowModel="{model}" accel="3"/>{flows}</routes>')
    options = {"net-file": ROOT / "networks/merge.net.xml", "route-files": "cars.xml", "step-length": 0.1, "end": 240}
    inner = "".join(f'<{key} value="{value}"/>' for key, value in options.items())
    Path("merge.sumocfg").write_text(f"<configuration>{inner}</configuration>")
    return "merge.sumocfg"


@pytest.mark.parametrize("model", MODELS)
def test_the_law_drives_every_model_on_the_merge(model):
    summary = run(merge_with(model), "vtg").summary
    assert summary["override_share"] < 0.02
    assert (summary["collisions"], summary["teleports"]) == (0, 0)
    assert summary["mean_speed_m_s"] > 20


@pytest.mark.slow
def test_a_sweep_of_acc_typed_cars_draws_its_plot(cli):
    cli("sweep", merge_with("ACC"), "--laws", "vtg", "--penetration", "0,1", "--seeds", "1", "--out", "o")
    assert Path("o/outflow.png").exists()


@pytest.mark.parametrize("trait", ['sigmaStep="1"', 'startupDelay="1"', 'carFollowModel="EIDM"', 'jmSigmaMinor="1"'])
def test_dawdling_is_not_taken_for_making_room(config, trait):
    flow = f'<vType id="t" {trait}/><flow id="f" type="t" route="cd" end="30" period="3"/>'
    summary = run(config(flow, end=120, **{"tls.all-off": "true"}), "vtg").summary
    assert (summary["yield_share"], summary["arrived"]) == (0, 10)


def test_control_follows_the_type(start):
    Path("zone.xml").write_text(
        '<additional><vType id="manual" speedDev="0"/>'
        '<calibrator id="c" edge="b" pos="1"><flow begin="0" end="999" type="manual"/></calibrator></additional>'
    )
    sumo = start(car("ego", "other", "ab", 300), "-a", "zone.xml", "--tls.all-off")
    plugin = attach(sumo, "vtg", vtypes="acc", settings={"cruise.set_speed": 7})
    steps(sumo, 5)
    assert plugin.controlled == []
    sumo.vehicle.setType("ego", "acc")
    steps(sumo, 200)
    assert (plugin.controlled, sumo.vehicle.getSpeed("ego")) == (["ego"], pytest.approx(7, abs=0.01))
    steps(sumo, 200)
    assert (plugin.controlled, sumo.vehicle.getTypeID("ego")) == ([], "manual")
    assert sumo.vehicle.getSpeed("ego") > 13


def test_a_take_over_by_the_driver_gives_the_car_back(start):
    keys = {"has.toc.device": "true", "device.toc.manualType": "other", "device.toc.automatedType": "av"}
    params = "".join(
        f'<param key="{key}" value="{value}"/>' for key, value in {**keys, "device.toc.responseTime": 1}.items()
    )
    sumo = start(f'<vType id="av" carFollowModel="ACC" speedDev="0">{params}</vType>' + car("ego", "av"))
    plugin = attach(sumo, "vtg", vtypes="av", settings={"cruise.set_speed": 7})
    steps(sumo, 100)
    assert sumo.vehicle.getSpeed("ego") == pytest.approx(7, abs=0.1)
    sumo.vehicle.setParameter("ego", "device.toc.requestToC", "5")
    steps(sumo, 200)
    assert (plugin.controlled, sumo.vehicle.getSpeed("ego") > 20) == ([], True)


def test_the_users_files_are_not_edited(config):
    path = config('<vType id="t" carFollowModel="IDM"/>' + car("ego", "t"), end=2)
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    run(path, sumo_folder="out")
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before
    twin = ElementTree.parse("out/sumo-vtg.add.xml").find("vType[@id='t@sumo-vtg.Krauss']")
    assert twin.get("collisionMinGapFactor") == "0.1"


def test_a_type_that_was_changed_through_traci_is_kept_exactly(start):
    sumo = start(car("ego"))
    sumo.simulationStep()
    sumo.vehicletype.setDecel("acc", 3.456)
    with attach(sumo, "vtg"):
        steps(sumo, 2)
        assert (sumo.vehicle.getDecel("ego"), sumo.vehicle.getApparentDecel("ego")) == (3.456, 4.5)
        sumo.vehicletype.setMaxSpeed("acc", 12)
        steps(sumo, 200)
        assert sumo.vehicle.getSpeed("ego") == pytest.approx(12, abs=0.01)
    assert sumo.vehicle.getTypeID("ego") == "acc"


@pytest.mark.parametrize("model", ["Krauss", "IDM"])
def test_a_type_that_is_read_from_a_driven_car_is_its_own(start, model):
    sumo = start(f'<vType id="t" carFollowModel="{model}"/>' + car("a", "t", position=300))
    with attach(sumo, "vtg", vtypes="t") as plugin:
        steps(sumo, 2)
        own = sumo.vehicle.getTypeID("a")
        sumo.vehicle.add("b", "long", own)
        sumo.vehicle.setType("a", "other")
        steps(sumo, 2)
        assert (own, plugin.controlled) == ("t", ["b"])
        sumo.vehicle.setType("a", own)
        sumo.vehicletype.setParameter(own, "junctionModel.jmDriveAfterRedTime", "7")
        sumo.vehicle.add("c", "long", own, departPos="900")
        steps(sumo, 2)
        worn = [Link(sumo).call("vehicle.getTypeID", name) for name in "abc"]
        assert [sumo.vehicletype.getParameter(name, "junctionModel.jmDriveAfterRedTime") for name in worn] == ["7"] * 3


def test_a_probe_of_one_type_is_warned_of_and_a_speed_table_is_kept(config, tmp_path):
    profile = '<vType id="t" carFollowModel="IDM" speedTable="0 50" maxAccelProfile="1 1"/>'
    Path("probe.xml").write_text(
        f'<additional>{profile}<vTypeProbe id="p" type="t" period="1" file="NUL"/></additional>'
    )
    result = run(config(car("ego", "t"), end=5, additional_files=tmp_path / "probe.xml"))
    assert "cars of type 't' do not match vTypeProbe 'p'" in result.notes[0]
    assert result.trajectories["acceleration"].max() == pytest.approx(1)
