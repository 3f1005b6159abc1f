import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import ROOT, wait_for

from sumo_vtg import run


@pytest.fixture
def display(program, monkeypatch):
    reader, writer = os.pipe()
    command = [program("Xvfb"), "-displayfd", str(writer), "-screen", "0", "1400x900x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, pass_fds=[writer], stderr=subprocess.DEVNULL) as server:
        os.close(writer)
        with os.fdopen(reader) as pipe:
            monkeypatch.setenv("DISPLAY", f":{pipe.readline().strip()}")
        yield
        server.terminate()


@pytest.mark.parametrize(("scenario", "colour"), [("ring", "speed"), ("merge", "time_gap"), ("weave", "speed")])
@pytest.mark.slow
def test_the_road_is_in_view_with_coloured_cars_and_the_same_result(display, scenario, colour, tmp_path):
    def photograph(sumo, plugin):
        if sumo.simulation.getTime() == 35:
            sumo.gui.screenshot("View #0", str(tmp_path / "view.png"))

    settings = {"duration": 36, "gui.pace": 1000, "gui.colour": colour}
    watched = run(scenario, penetration=0.5, gui=True, settings=settings, watch=photograph)
    pixels = np.asarray(Image.open("view.png").convert("RGB"), int)
    assert (pixels.max(axis=2) < 30).mean() > 0.003  # asphalt
    assert (np.ptp(pixels, axis=2) > 100).sum() > 30  # ACC cars; humans are grey
    assert watched.summary == run(scenario, penetration=0.5, settings=settings).summary


def test_closing_the_window_keeps_the_results(display, program):
    xdotool = program("xdotool")
    Path("mark.py").write_text(
        "import pathlib\nclass Mark:\n    def acceleration(self, gap, speed, leader_speed, vehicle):\n"
        "        if vehicle == 'car1': pathlib.Path('driving').touch()\n        return 0.0\n"
    )
    command = [
        sys.executable,
        "-m",
        "sumo_vtg",
        "run",
        "ring",
        "--law",
        "mark.py:Mark",
        "--gui",
        "--json",
        "--out",
        "o",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(Path("driving").exists)
            window = subprocess.check_output([xdotool, "search", "--sync", "--name", "run.sumocfg"], text=True).split()[
                0
            ]
            subprocess.run([xdotool, "windowfocus", "--sync", window, "key", "ctrl+q"], check=True)
            output, errors = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 0, errors
    assert "closed early" in errors
    assert 0 < json.loads(output)["simulated_s"] < 600
    assert Path("o/report.html").exists()


SCRIPTS = {
    path.read_text(): path for folder in ("tests/release", "scenarios") for path in (ROOT / folder).rglob("*_gui.py")
}


@pytest.mark.parametrize("script", sorted(SCRIPTS.values()), ids=lambda path: f"{path.parent.name}/{path.name}")
@pytest.mark.slow
def test_the_example_scripts(display, script):
    subprocess.run([sys.executable, script, "vtg", "3"], check=True, timeout=120)
    assert Path(f"results/run-{script.stem.removesuffix('_gui')}-vtg/report.html").exists()


def test_without_a_display(cli, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    assert "needs a display" in cli("run", "ring", "--gui", status=2).stderr
