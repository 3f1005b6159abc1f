import gzip
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import libsumo
import pytest
from support import GAMES, car

from sumo_vtg import VTG, InputError, attach, binary, run, sweep
from sumo_vtg.sumo.bundle import pack

FIVE_MINUTES = {"step": 0.1, "duration": 300}


def plain_sumo(config):
    subprocess.run([binary(), "-c", config, "--statistic-output", "plain.xml"], check=True, capture_output=True)
    return {child.tag: child.attrib for child in ElementTree.parse("plain.xml").getroot()}


@pytest.mark.slow
def test_attach_drives_half_of_a_real_motorway():
    for name, content in (bundle := pack(GAMES / "A10KW.sumocfg")).files.items():
        Path(name).write_bytes(content)
    options = [f"--{key}={bundle.options[key]}" for key in ("net-file", "route-files")]
    libsumo.start(["sumo", *options, "--step-length", "0.1", "--ignore-route-errors", "--no-warnings"])
    try:
        plugin = attach(libsumo, VTG(), penetration=0.5, vclasses="passenger,truck", keep_trajectories=False)
        while libsumo.simulation.getTime() < 300:
            libsumo.simulationStep()
    finally:
        libsumo.close()
    summary = plugin.summary()
    assert summary["controlled_vehicles"] / summary["vehicles"] == pytest.approx(0.5, abs=0.05)
    assert summary["collisions"] == 0
    assert summary["arrived"] > 500


@pytest.mark.parametrize("name", ["ramp", "fokr_bs_demo", "bologna_acosta/run", "highway_sublane/highway-fixed-demand"])
@pytest.mark.slow
def test_no_worse_than_plain_sumo(name, request):
    folder = request.getfixturevalue("data") / "scenarios" if "/" in name else GAMES
    summary = run(folder / f"{name}.sumocfg", "vtg", settings=FIVE_MINUTES, sumo_folder="sumo").summary
    plain = plain_sumo("sumo/run.sumocfg")
    assert summary["controlled_vehicles"] > 100
    assert summary["collisions"] <= int(plain["safety"]["collisions"])
    assert summary["teleports"] <= int(plain["teleports"]["total"])
    assert summary["arrived"] >= 0.8 * (int(plain["vehicles"]["inserted"]) - int(plain["vehicles"]["running"]))


@pytest.mark.parametrize("name", ["ramp", "fokr_bs_demo"])
def test_penetration_zero_changes_no_trip(name, tmp_path):
    def trips(file):
        return re.findall(r"<tripinfo .*", Path(file).read_text())

    options = ["--tripinfo-output", str(tmp_path / "ours.xml")]
    run(
        GAMES / f"{name}.sumocfg",
        penetration=0,
        settings={"duration": 100, "sumo_options": options},
        sumo_folder="sumo",
    )
    subprocess.run(
        [binary(), "-c", "sumo/run.sumocfg", "--tripinfo-output", "plain.xml"], check=True, capture_output=True
    )
    assert trips("ours.xml") == trips("plain.xml") != []


def test_the_users_folder_is_never_written_to(config, network, tmp_path):
    home = tmp_path / "my study ä"
    (home / "parts").mkdir(parents=True)
    shutil.copy(network, home / "parts" / "road.net.xml")
    loops = [
        f'<inductionLoop id="{i}" lane="long_0" pos="90" period="9" file="{file}"/>'
        for i, file in enumerate(["../near.xml", home / "far.xml"])
    ]
    (home / "parts" / "loops.xml").write_text(f"<additional>{''.join(loops)}</additional>")
    (home / "parts" / "all.xml.gz").write_bytes(gzip.compress(b'<additional><include href="loops.xml"/></additional>'))
    files = {
        "net_file": "parts/road.net.xml",
        "a": "parts/all.xml.gz",
        "tripinfo": home / "trips.xml",
        "log": "log.txt",
    }
    path = config(car("ego", depart=3600), home, begin="1:00:00", end=3620, **files)
    before = sorted(home.rglob("*"))

    result = run(path, sumo_folder="out")
    assert sweep(path, "vtg", penetration=1, seeds=1, out="sweep").runs["simulated_s"].tolist() == [20]
    assert sorted(home.rglob("*")) == before
    assert result.trajectories["time"].min() == pytest.approx(3600.1)
    assert all(Path("out", name).exists() for name in ("near.xml", "far.xml", "trips.xml"))
    with pytest.raises(InputError, match="own files"):
        run(path, sumo_folder=home)


def test_without_an_end_it_runs_until_the_road_is_empty(config):
    assert run(config(car("ego", position=19900))).summary["arrived"] == 1


def test_bad_scenarios_are_refused_with_the_cause(config, backend):
    with pytest.raises(InputError, match="edge 'nowhere'"):
        run(config('<route id="r" edges="nowhere"/>'), backend=backend)
    with pytest.raises(InputError, match=r"No car had type other.*acc \(passenger\)"):
        run(config(car("ego"), end=5), settings={"vtypes": "other"}, backend=backend)
    with pytest.raises(InputError, match="no edge 'lung'. Did you mean 'long'"):
        run(config(car("ego"), end=5), settings={"measure.edges": "lung"}, backend=backend)
    with pytest.raises(InputError, match="missing.xml, which does not exist"):
        run(config("", additional_files="missing.xml"), backend=backend)


def test_sumos_own_models_run_on_a_users_network(config):
    path = config(car("ahead", "other", position=60) + car("ego"), end=30)
    speeds = [run(path, law, settings={"vtypes": "acc"}).summary["mean_speed_m_s"] for law in ("sumo-acc", "vtg")]
    assert len({*speeds, run(path, penetration=0).summary["mean_speed_m_s"]}) == 3


def test_the_configs_own_seed_holds_unless_another_is_given(config):
    path = config('<flow id="f" route="long" end="30" period="exp(0.5)"/>', end=30, seed=42)
    own, same, other = (run(path, penetration=0, seed=seed).summary for seed in (None, 42, 1))
    assert own == same != other


def test_what_would_be_ignored_is_refused_or_said(config):
    with pytest.raises(InputError, match="mesoscopic"):
        run(config(car("ego"), end=5, mesosim="true"))
    late = {"duration": 5, "actuator.delay": 0.5}
    assert "without the settings under actuator" in run("ring", "sumo-acc", settings=late).notes[0]
    assert "under actuator" in sweep("ring", "sumo-acc", settings=late, out="out").notes[-1]
    with pytest.raises(InputError, match="the file after -a"):
        sweep("ring", settings={"sumo_options": ["-a", "signs.xml"]})


def test_a_config_means_what_it_means_to_sumo(config, network, tmp_path, monkeypatch):
    config('<flow id="f" route="cd" end="200" period="4"/>')
    monkeypatch.setenv("HOME", str(network.parent))
    monkeypatch.setenv("CARS", str(tmp_path / "scenario"))
    monkeypatch.setenv("END", "50")
    Path("odd.sumocfg").write_text(
        '<configuration><n>~/t.net.xml</n><r v="${CARS}/cars.rou.xml"/><time><end>${END}</end></time><scale>2</scale>'
        '<output-prefix value="a_"/><output-suffix value="_z"/><tripinfo value="trips.xml"/></configuration>'
    )
    subprocess.run([binary(), "-c", "odd.sumocfg"], check=True, capture_output=True)
    assert run("odd.sumocfg", penetration=0, sumo_folder="out").summary["simulated_s"] == 50
    ours, plain = (re.findall(r"<tripinfo .*", Path(folder, "a_trips_z.xml").read_text()) for folder in ("out", "."))
    assert ours == plain != []
    Path("odd.sumocfg").write_text("<configuration><ned>50</ned></configuration>")
    with pytest.raises(InputError, match="odd.sumocfg.*'ned'"):
        run("odd.sumocfg")


@pytest.mark.parametrize(("options", "begin"), [({}, 100), ({"load-state.offset": 40, "begin": 60}, 60)])
def test_duration_counts_from_a_loaded_state(config, tmp_path, options, begin):
    flow = '<flow id="f" route="long" end="900" period="4"/>'
    saving = ["--end", "101", "--save-state.times", "100", "--save-state.files", tmp_path / "state.xml"]
    subprocess.run([binary(), "-c", config(flow), *saving], check=True, capture_output=True)
    result = run(config(flow, load_state=tmp_path / "state.xml", **options), settings={"duration": 20})
    assert (result.summary["simulated_s"], result.trajectories["time"].max()) == (20, begin + 20)
    assert result.summary["controlled_vehicles"] >= 25  # those in the state


@pytest.mark.parametrize(
    "naming",
    [
        '<vType id="t"><param key="has.ssm.device" value="1"/><param value="{}" key="device.ssm.file"/></vType>',
        '<vType id="t"/><!-- <x --><inductionLoop name="a > b" id="L" lane="long_0" pos="9"\nfile = \'{}\'/>',
    ],
)
def test_an_output_is_found_however_it_is_written(config, tmp_path, naming):
    Path("mine.xml").write_text("an earlier result")
    Path("more.xml").write_bytes(f"<additional>{naming.format(tmp_path / 'mine.xml')}</additional>".encode("utf-16"))
    run(config(car("ego", "t"), end=2, additional_files=tmp_path / "more.xml"), sumo_folder="out")
    assert Path("mine.xml").read_text() == "an earlier result"
    assert Path("out/mine.xml").exists()


def test_nothing_lands_in_the_working_folder_and_a_link_is_read_where_it_lies(config):
    path = config('<include href="flows.xml"/>', end=5, additional_files="a 50%_é.xml", **{"device.ssm.probability": 1})
    Path("scenario/flows.xml").write_text(f"<routes>{car('beside-the-link')}</routes>")
    Path("scenario/a 50%_é.xml").write_text(
        '<additional><calibrator id="c" edge="a" pos="9" output="cal.xml"/></additional>'
    )
    Path("far").mkdir()
    Path("scenario/cars.rou.xml").rename("far/cars.rou.xml")
    Path("scenario/cars.rou.xml").symlink_to("../far/cars.rou.xml")
    assert run(path, sumo_folder="out").vehicles["vehicle"].tolist() == ["beside-the-link"]
    assert {item.name for item in Path().iterdir()} == {"scenario", "far", "out"}
    assert Path("out/cal.xml").exists()
    assert Path("out/ssm.xml").exists()
