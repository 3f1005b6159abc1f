"""`run` draws its report in a second process, where there is a core for it."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="there is no second process here"
)
RUN = ["run", "merge", "--penetration", "50%", "--set", "duration=70"]


def products(folder):
    files = {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.suffix in (".png", ".csv")}
    return files | {"report": re.sub(r"\d{4}-\d\d-\d\d[ T][\d:]+", "", Path(folder, "report.html").read_text())}


@pytest.fixture
def started():
    """The command, once it has its second process."""
    processes = []

    def start(*arguments):
        command = [Path(sys.executable).with_name("sumo-vtg"), *arguments]
        processes.append(first := psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE))
        while first.poll() is None:
            time.sleep(0.02)
            if second := [child for child in first.children() if child.name() == first.name()]:
                return first, second[0]
        pytest.fail("There was no second process.")

    yield start
    for process in processes:
        if process.poll() is None:
            process.kill()
        process.communicate()


@pytest.mark.slow
def test_the_folder_is_the_same_with_it_without_it_and_if_it_dies(cli, started):
    cli(*RUN, "--out", "alone", preexec_fn=lambda: os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]))
    expected = products("alone")
    assert {"time_space.png", "fundamental_diagram.png"} < expected.keys()
    assert "Lanes count" not in expected["report"]
    assert "vtg is not string-stable" in expected["report"]
    for folder in ("helped", "abandoned"):
        first, second = started(*RUN, "--out", folder)
        if folder == "abandoned":
            second.kill()
        assert first.wait(200) == 0
        assert b"Traceback" not in first.stderr.read()
        assert not second.is_running()
        assert products(folder) == expected


def test_the_first_process_draws_nothing_itself():
    script = (
        "import sys; from sumo_vtg.cli import main\ntry: main()\n"
        "finally: print({'matplotlib', 'scipy.optimize'} & sys.modules.keys(), file=sys.stderr)"
    )
    done = subprocess.run([sys.executable, "-c", script, *RUN, "--out", "o"], capture_output=True, text=True)
    assert done.stderr.endswith("set()\n")
    assert Path("o/time_space.png").exists()


def test_it_does_not_outlive_a_killed_run(started):
    first, second = started("run", "merge", "--set", "duration=50000")
    first.kill()
    for _ in range(1200):
        try:
            if second.status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.1)
    second.kill()
    pytest.fail("The second process still runs.")


@pytest.mark.slow
def test_a_users_law_is_loaded_once_and_may_style_the_figures(cli):
    law = (
        "open('loads', 'a').write('x')\n{}\nclass Mine:\n"
        "    def acceleration(self, gap, speed, leader_speed): return 0.2 * (gap - 3 - speed) + leader_speed - speed\n"
    )
    Path("plain.py").write_text(law.format(""))
    Path("styled.py").write_text(law.format("import matplotlib; matplotlib.rcParams['axes.facecolor'] = 'red'"))
    for name in ("plain", "styled"):
        cli(*RUN, "--law", f"{name}.py:Mine", "--out", name)
    assert Path("loads").read_text() == "xx"
    assert Path("plain/flow_speed.png").read_bytes() != Path("styled/flow_speed.png").read_bytes()
