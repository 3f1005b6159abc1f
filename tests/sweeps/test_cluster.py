"""A cluster as users meet it: the scheduler, each worker and the command in a process and a folder of its own."""

import json
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from support import manual_file, wait_for

from sumo_vtg import load_sweep, run

PROGRAMS = Path(sys.executable).parent
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    def __init__(self, stack):
        self._stack, self._count = stack, 0
        self.scheduler = self.start(
            "dask", "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", "../scheduler.json"
        )
        self.address = wait_for(self._read_address)

    @staticmethod
    def _read_address():
        text = Path("scheduler.json").read_text() if Path("scheduler.json").exists() else ""
        return text.rstrip().endswith("}") and json.loads(text)["address"]

    def start(self, program, *arguments, folder=None, **options):
        self._count += 1
        home = Path(f"process{self._count}")
        home.mkdir()
        log = self._stack.enter_context((home / "log").open("w"))
        process = subprocess.Popen(
            [PROGRAMS / program, *arguments], cwd=folder or home, stdout=log, stderr=log, **options
        )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        process.said = (home / "log").read_text
        return process

    def add_worker(self, threads=1, **options):
        worker = self.start(
            "dask", "worker", self.address, *LOOPBACK, "--no-nanny", "--nthreads", str(threads), **options
        )
        wait_for(lambda: "Registered to" in worker.said())
        return worker

    def sweep(self, *arguments):
        return self.start("sumo-vtg", *arguments, "--scheduler", self.address, folder=".")


@pytest.fixture
def cluster():
    with ExitStack() as stack:
        yield Cluster(stack)


@pytest.mark.slow
def test_workers_join_late_die_and_are_refused_and_the_figures_are_a_local_sweeps(study, cluster, package):
    Path("trouble").write_text("hang once")
    command = cluster.sweep(*study.arguments)
    wait_for(lambda: "Waiting for a worker" in command.said())
    first = cluster.add_worker()
    wait_for(Path("hanging").exists)
    package.edit("laws/ctg.py", "k1: float = 0.145114", "k1: float = 0.2")
    stranger = cluster.add_worker(env=package.environment)
    wait_for(lambda: "It gets no work" in command.said())
    first.kill()
    second = cluster.add_worker(threads=2)
    assert command.wait(200) == 0, command.said()
    study.assert_as_undisturbed()
    assert command.said().count("The worker at tcp://127.0.0.1:") == 1
    assert not psutil.Process(stranger.pid).children() + psutil.Process(second.pid).children()
    assert (
        not psutil.pid_exists(int(Path("hanging").read_text()))
        or psutil.Process(int(Path("hanging").read_text())).status() == "zombie"
    )


def test_files_and_laws_travel_to_workers(cluster):
    Path("mine").mkdir()
    Path("mine/gains.py").write_text("K = 0.3")
    Path("mine/law.py").write_text(
        "import gains\nclass L:\n def acceleration(s, g, v, w): return gains.K * (g - 3 - v) + w - v"
    )
    alone = run("merge", penetration=0, settings={"duration": 40, "warmup": 0}, sumo_folder="mine")
    expected = run("mine/run.sumocfg", "mine/law.py:L").summary["mean_speed_m_s"]
    assert expected != alone.summary["mean_speed_m_s"]
    command = cluster.sweep(
        "sweep", "mine/run.sumocfg", "--laws", "mine/law.py:L", "--penetration", "1", "--seeds", "1", "--out", "o"
    )
    wait_for(lambda: "Waiting for a worker" in command.said())
    shutil.rmtree("mine")
    cluster.add_worker()
    assert command.wait(200) == 0, command.said()
    assert load_sweep("o").runs["mean_speed_m_s"].item() == expected


@pytest.mark.slow
def test_no_fitting_worker_and_a_lost_scheduler_are_named(cluster, package):
    package.edit("common/versions.py", 'version("eclipse-sumo")', '"1.20.0"')
    stranger = cluster.add_worker(env=package.environment)
    refused = cluster.sweep("sweep", "step", "--out", "o")
    assert refused.wait(100) == 2
    assert "with SUMO 1.20.0" in refused.said()
    stranger.terminate()
    stranger.wait(30)
    waiting = cluster.sweep("sweep", "step", "--out", "o")
    wait_for(lambda: "Waiting for a worker" in waiting.said())
    cluster.scheduler.kill()
    assert waiting.wait(100) == 1
    assert "The Dask scheduler was lost" in waiting.said()


@pytest.mark.slow
def test_a_road_of_a_users_travels_to_workers_that_cannot_see_its_file(cluster):
    Path("my_road.py").write_text(manual_file("own-road.md", "my_road.py"))
    expected = run("my_road.py:MyRoad", "vtg", settings={"duration": 100}).summary
    flags = ("--laws", "vtg", "--penetration", "1", "--seeds", "1", "--set", "duration=100", "--out", "out")
    command = cluster.sweep("sweep", "my_road.py:MyRoad", *flags)
    wait_for(lambda: "Waiting for a worker" in command.said())
    Path("my_road.py").unlink()
    cluster.add_worker()
    assert command.wait(200) == 0, command.said()
    assert load_sweep("out").runs["fuel_g_km"].tolist() == [expected["fuel_g_km"]]
    assert Path("out/flow_speed.png").exists()
