import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image
from support import write_profile

import sumo_vtg

RUN_KEYS = {
    *("outflow_veh_h", "mean_speed_m_s", "min_ttc_s", "tet_s", "max_drac_m_s2", "energy_kwh_100km", "collisions"),
    *("teleports", "vehicles", "controlled_vehicles", "arrived", "backlog", "override_share"),
}
NOISY_LAW = """
print("loading")
class Mine:
    def __init__(self, gain=0.1):
        self.gain = gain
    def acceleration(self, gap, speed, leader_speed):
        print("thinking", end="")
        return self.gain * (gap - 3 - speed) if gap > 3 else -5.0
"""


def test_run_prints_json_alone_and_writes_its_folder(cli):
    Path("my.py").write_text(NOISY_LAW)
    arguments = ["--penetration", "50%", "--set", "duration=70", "--set", "law.gain=0.2", "--json", "--out", "o"]
    summary = json.loads(cli("run", "merge", "--law", "my.py:Mine", *arguments).stdout)
    assert summary.keys() >= RUN_KEYS
    assert summary == json.loads(Path("o/summary.json").read_text())
    columns = "time,vehicle,law,position,speed,acceleration,gap,leader,leader_speed,time_gap"
    table = pd.read_csv("o/trajectories.csv")
    assert ",".join(list(table)[:10]) == columns
    assert (table["gap"].isna() == table["leader"].isna()).all()
    manifest = json.loads(Path("o/manifest.json").read_text())
    assert (manifest["format"], manifest["law"]["gain"], manifest["versions"]["sumo"][:4]) == (1, 0.2, "1.28")
    assert "Mine is not string-stable" in Path("o/report.html").read_text()
    Path("o/time_space.png").unlink()
    cli("report", "o")
    assert Path("o/time_space.png").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run ring --set law.rho_v=2", "These weights work: rho_s=0.1, rho_v=0.8"),
        ("sweep merge --set law.rho_v=2", "rho_v"),
        ("run merge --penetration 50", "0.5 or 50%"),
        ("sweep merge --laws ctg,vgt", "Did you mean 'vtg'"),
        ("sweep merge --seeds 1000000", "the cap is"),
        ("run ring --set actuator.dealy=1", "Did you mean 'actuator.delay'"),
        ("run ring --set duration", "KEY=VALUE"),
        ("run ring --law missing.py:Law", "missing.py"),
        ("run ring --backend sumo", "libsumo, libsumo-python or traci"),
        ("stability --law sumo-acc", "inside SUMO"),
        ("report .", "no manifest.json"),
        ("analyze missing.csv", "missing.csv"),
        ("replay missing.csv", "missing.csv"),
        ("calibrate missing.csv", "missing.csv"),
        ("reproduce --data nowhere", "doi.org"),
        ("--help", None),
    ],
)
def test_refusals_and_help_are_short_and_import_nothing_heavy(cli, arguments, message):
    done = cli(*arguments.split(), status=2 if message else 0, env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    said = [line for line in done.stderr.splitlines() if not line.startswith("import time:")]
    assert not re.search(r"\| +(numpy|pandas|scipy|numba|matplotlib|libsumo)$", done.stderr, re.MULTILINE)
    if message:
        assert len(said) == 1
        assert message in said[0]
    assert not Path("results").exists()


@pytest.mark.slow
def test_field_commands(cli):
    replayed = json.loads(cli("replay", write_profile("lead.csv", 90), "--followers", 2, "--json", "--out", "r").stdout)
    analysed = json.loads(cli("analyze", "r/trajectories.csv", "--json", "--out", "a").stdout)
    assert replayed["collisions"] == 0
    for key in ("min_ttc_s", "energy_kwh_100km", "l2_gain"):
        assert analysed["followers"][1][key] == pytest.approx(replayed["followers"][1][key], rel=1e-4)
    gap_gain = json.loads(cli("analyze", "r/trajectories.csv", "--output", "gap", "--json").stdout)["followers"][0][
        "l2_gain"
    ]
    assert gap_gain != analysed["followers"][0]["l2_gain"]
    assert "no follower" in cli("analyze", "r/trajectories.csv", "lead.csv", status=1).stderr
    elsewhere = cli("analyze", "r/trajectories.csv", "--out", "r", status=2).stderr
    assert "another study" in elsewhere
    assert Path(elsewhere.split()[-1].rstrip("."), "followers.csv").exists()


@pytest.mark.slow
def test_a_folder_is_never_overwritten_by_a_different_study(cli):
    short = ("run", "ring", "--set", "duration=3")
    cli(*short, "--out", "o")
    cli(*short, "--out", "o", "--penetration", "100%", "--law", "vtg", "--seed", 1)
    before = {path: path.read_bytes() for path in Path("o").rglob("*.*")}
    for other in (("--law", "ctg"), ("--seed", 2), ("--set", "law.rho_u=0.9")):
        assert "another study" in cli(*short, *other, "--out", "o", status=2).stderr
    cli("sweep", "ring", "--out", "o", status=2)
    assert {path: path.read_bytes() for path in before} == before
    cli(*short)
    assert "results/run-ring-vtg-2/" in cli(*short, "--seed", 2).stdout


def test_stability_json(cli):
    found = json.loads(cli("stability", "--law", "vtg", "--set", "actuator.delay=0.5", "--json", "--out", "s").stdout)
    assert found["speed"] == list(range(1, 36))
    assert (found["gain"][-1], found["string_stable"]) == (None, False)
    assert Path("s/stability.png").exists()


def test_version_names_sumo_and_the_back_end(cli):
    assert re.fullmatch(
        rf"sumo-vtg {sumo_vtg.__version__}, SUMO 1\.28\.\d+, back end libsumo\n", cli("--version").stdout
    )


def test_without_libsumo_it_falls_back_and_says_so():
    program = "import sys; sys.modules['libsumo'] = None; from sumo_vtg.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", program, "run", "ring", "--set", "duration=2"], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert "runs on traci" in done.stderr


def test_animate(cli):
    cli("animate", "--start", 30, "--end", 34, "--out", "film")
    assert Image.open("film/ring.gif").n_frames == 12


def test_tab_completion_finds_every_public_name_without_importing_it():
    script = "import sumo_vtg, sys; print(*dir(sumo_vtg)); assert 'numpy' not in sys.modules"
    names = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert {*sumo_vtg.__all__, "Law", "Run", "Sweep", "Scenario", "Simulation", "load_run"} <= set(names)
    assert all(getattr(sumo_vtg, name) for name in sumo_vtg.__all__)
    assert isinstance(sumo_vtg.run("step"), sumo_vtg.Run)
    assert isinstance(sumo_vtg.load_scenario("merge"), sumo_vtg.Scenario)


def test_every_public_name_resolves():
    assert all(callable(getattr(sumo_vtg, name)) for name in sumo_vtg.__all__)


@pytest.mark.slow
def test_a_laws_name_stays_text_in_a_real_browser(cli, program, tmp_path):
    Path("s.toml").write_text(
        'base = "merge"\nduration = 70\n[variants."<b>&x"]\nname = "vtg"\n[variants."$_{$"]\nname = "ctg"\n'
    )
    cli("sweep", "s.toml", "--laws", "<b>&x,$_{$", "--penetration", 1, "--seeds", 1, "--out", "o")
    page = Path("o/report.html").read_text()
    probe = "<script>onload = () => document.title = JSON.stringify([document.querySelectorAll('b').length, "
    probe += "[...document.images].every(i => i.naturalWidth > 0), document.querySelector('td').innerText])</script>"
    Path("probed.html").write_text(page.replace("</body>", probe + "</body>"))
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [program("chromium"), *flags, "--dump-dom", (tmp_path / "probed.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert '<title>[0,true,"&lt;b&gt;&amp;x"]</title>' in dom
    assert not re.search(r'(src|href)="(?!data:|#)', page)
