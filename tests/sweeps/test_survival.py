import errno
import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster
from support import wait_for

from sumo_vtg import InputError, ResultWarning, run, sweep
from sumo_vtg.sweeps import executors


def gone(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(is_alive, processes))


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_sweep_resumes(study, cli, how):
    Path("trouble").write_text("hang once")
    command = [sys.executable, "-m", "sumo_vtg", *study.arguments, "--jobs", "1", "--backend", "traci"]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, preexec_fn=restore) as process:
        try:
            wait_for(lambda: Path("hanging").exists() and len(study.stored()) == 2)
            children = psutil.Process(process.pid).children(recursive=True)
            assert "sumo" in [child.name() for child in children]
            assert "Another sweep is running" in cli(*study.arguments, status=2).stderr
            process.send_signal(how)
            process.wait(30)
        finally:
            process.kill()
    wait_for(lambda: gone(children), 20)
    before = study.stored()
    partial = cli("report", "out", "--json")
    assert json.loads(partial.stdout)["missing"] == 7
    assert "2 of 9 runs" in Path("out/report.html").read_text()
    study.run()
    assert before.items() <= study.stored().items()
    study.assert_as_undisturbed()


@pytest.mark.parametrize(
    ("trouble", "cause"), [("die", "died by signal 9"), ("hang", "time limit"), ("raise", "KeyError")]
)
def test_one_bad_run_is_one_bad_row(study, trouble, cause):
    study.run(seeds=1)  # compiles, so that the time limit meets nothing but the hang
    Path("trouble").write_text(f"{trouble} once")
    with pytest.warns(ResultWarning, match="1 of 9 runs failed"):
        result = study.run(jobs=1, time_limit=15)
    assert cause in result.failed["error"].item()
    assert result.table.set_index("law")["runs"].to_dict() == {"human": 3, "vtg": 3, "Mine": 2}
    assert not [child for child in psutil.Process().children() if "sweeps.worker" in " ".join(child.cmdline())]
    study.run()
    study.assert_as_undisturbed()


def test_a_failed_rows_command_repeats_it(study, cli):
    Path("trouble").write_text("raise")
    cli(*study.arguments, "--set", "law.k=0.25", "--set", "law.rho_u=0.9", status=1)
    failed = study.run(settings={"duration": 80, "law.k": 0.25, "law.rho_u": 0.9}).failed.iloc[-1]
    assert failed["error"] in cli(*shlex.split(failed["command"])[1:], status=1).stderr


def test_a_full_disk_loses_nothing(study, monkeypatch):
    real = os.fsync

    def fills_up(file):
        if len(study.stored()) == 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        real(file)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fills_up)
        with pytest.raises(OSError, match="No space"):
            study.run()
    assert len(list(Path("out/runs").iterdir())) == 4
    next(Path("out/runs").iterdir()).write_text('{"law": "v')  # and one that something else has damaged
    study.run(jobs=2)
    study.assert_as_undisturbed()


def test_only_what_is_new_is_run(study):
    study.run("vtg", seeds=2, penetration="0.5")
    before = study.stored()
    study.run()
    assert len(before) == 2
    assert before.items() <= study.stored().items()
    study.assert_as_undisturbed()
    assert "holds 6 more runs" in study.run(seeds=1).notes[-1]


def test_changes_never_mix_with_old_results(study):
    study.run(seeds=1)
    with pytest.raises(InputError, match="duration was 80.0, now 90.0"):
        study.run(settings={"duration": 90})
    Path("law.py").write_text(Path("law.py").read_text().replace("0.8", "0.7"))
    with pytest.raises(InputError, match="the law Mine has changed"):
        study.run()
    assert len(study.stored()) == 3


def test_a_changed_helper_module_or_recording_is_a_change():
    Path("gains_of_mine.py").write_text("K = 0.2\n")
    Path("uses.py").write_text(
        "from gains_of_mine import K\nclass Law:\n def acceleration(self, g, v, vl): return K * (g - 3 - v)\n"
    )
    Path("lead.csv").write_text("time,speed\n0,20\n30,18\n")
    assert sweep("lead.csv", "uses.py:Law", out="out").counts["ok"] == 1
    Path("gains_of_mine.py").write_text("K = 0.25\n")
    with pytest.raises(InputError, match="Law has changed"):
        sweep("lead.csv", "uses.py:Law", out="out")
    Path("lead.csv").write_text("time,speed\n0,20\n30,17\n")
    with pytest.raises(InputError, match="input files"):
        sweep("lead.csv", "ctg", out="out")


def test_two_laws_may_each_have_a_helper_of_the_same_name():
    for name, gain in (("a", 0.1), ("b", 0.9)):
        Path(name).mkdir()
        Path(name, "params.py").write_text(f"K = {gain}")
        Path(name, "law.py").write_text(
            "import params\nclass L:\n def acceleration(s, g, v, w): return params.K * (g - v)"
        )
    runs = sweep("step", {"a": "a/law.py:L", "b": "b/law.py:L"}, out="out").runs
    assert runs["rise_time_s"][0] > 1.5 * runs["rise_time_s"][1]


@pytest.mark.parametrize("where", ["GAINS['k']", "helper()", "self.table[0]", "self.k"])
def test_a_scripts_law_changes_with_whatever_it_reads(where):
    Path("script.py").write_text(
        f"""
import sys, numpy, sumo_vtg
GAINS = {{"k": float(sys.argv[1])}}
def helper(): return GAINS["k"]
class Law:
    table = numpy.array([helper() if "table" in {where!r} else 0])
    def __init__(self, k): self.k = k
    def acceleration(self, g, v, vl): return {where} * (g - v)
sumo_vtg.sweep("step", [Law(helper() if {where!r} == "self.k" else 0)], out="out", settings={{"duration": 20}})
"""
    )
    runs = [
        subprocess.run([sys.executable, "script.py", k], capture_output=True, text=True) for k in ("0.2", "0.2", "0.3")
    ]
    assert [done.returncode for done in runs] == [0, 0, 1]
    assert "Law has changed" in runs[2].stderr


@pytest.fixture
def client():
    options = {"n_workers": 2, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as connected:
        yield connected


def test_a_dask_cluster_with_threads_and_a_dying_worker(study, client):
    Path("trouble").write_text("dask once")
    study.run(scheduler=client.scheduler.address)
    assert not Path("trouble").exists()
    study.assert_as_undisturbed()
    assert not any(client.run(lambda: [child.pid for child in psutil.Process().children()]).values())


def test_files_and_law_travel_to_dask_workers(study, client, monkeypatch):
    alone = run("merge", penetration=0, settings={"duration": 40, "warmup": 0}, sumo_folder="home")
    expected = run("home/run.sumocfg", "law.py:Mine").summary["mean_speed_m_s"]
    assert expected != alone.summary["mean_speed_m_s"]
    check = executors._check_workers

    def take_the_files_away(connected):
        Path("home").rename("elsewhere")
        Path("law.py").unlink()
        check(connected)

    monkeypatch.setattr(executors, "_check_workers", take_the_files_away)
    result = sweep("home/run.sumocfg", "law.py:Mine", penetration=1, seeds=1, scheduler=client, out="far")
    assert result.runs["mean_speed_m_s"].item() == expected


def test_a_worker_of_another_version_is_refused(study, client):
    def age():
        from sumo_vtg.versions import versions

        versions()["sumo"] = "1.20.0"

    client.run(age, workers=list(client.nthreads())[:1])
    with pytest.raises(InputError, match=r"worker at .*1\.20\.0"):
        study.run(scheduler=client)
