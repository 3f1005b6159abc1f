import errno
import json
import os
import pickle
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support import wait_for

from sumo_vtg import InputError, ResultWarning, report, sweep
from sumo_vtg.sweeps import executors


def gone(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(is_alive, processes))


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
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
@pytest.mark.slow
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


@pytest.mark.slow
def test_a_failed_rows_command_repeats_it(study, cli):
    Path("trouble").write_text("raise")
    cli(*study.arguments, "--set", "law.k=0.25", "--set", "law.rho_u=0.9", status=1)
    failed = study.run(settings={"duration": 80, "law.k": 0.25, "law.rho_u": 0.9}).failed.iloc[-1]
    assert failed["error"] in cli(*shlex.split(failed["command"])[1:], status=1).stderr


@pytest.mark.slow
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
    study.run(jobs=2)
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


@pytest.mark.parametrize(
    "where", ["GAINS['k']", "helper()", "self.table[0]", "self.k", "BOX.k", "scaled(1)", "named()"]
)
@pytest.mark.slow
def test_a_scripts_law_changes_with_whatever_it_reads(where):
    Path("script.py").write_text(
        f"""
import dataclasses, functools, operator, sys, numpy, sumo_vtg
GAINS = {{"k": float(sys.argv[1])}}
def helper(): return GAINS["k"]
@dataclasses.dataclass(slots=True)
class Box:
    k: float
BOX, scaled = Box(helper()), functools.partial(operator.mul, helper())
def named(*, k=helper()): return k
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


@pytest.mark.slow
def test_runs_of_other_code_are_never_added_to(package, cli):
    arguments = ("sweep", "step", "--laws", "ctg", "--set", "duration=20", "--out", "out")
    cli(*arguments)
    cli(*arguments, "--seeds", "2", env=package.environment)  # the same code, somewhere else
    package.edit("laws/ctg.py", "from dataclasses", "# A change.\nfrom dataclasses")
    refusal = cli(*arguments, "--seeds", "3", env=package.environment, status=2).stderr
    assert "Choose another --out to run anew" in refusal
    assert json.loads(cli("report", "out", "--json", env=package.environment).stdout)["ok"] == 2


@pytest.mark.slow
def test_a_sweep_stops_when_its_code_is_changed(package, cli):
    Path("pull.py").write_text(
        "import pathlib\nclass Pull:\n    def acceleration(self, gap, speed, leader_speed):\n"
        f"        if pathlib.Path('o/runs').exists(): pathlib.Path({str(package.folder / 'new.py')!r}).touch()\n"
        "        return gap - speed\n"
    )
    done = cli(
        "sweep",
        "step",
        "--laws",
        "ctg,pull.py:Pull",
        "--seeds",
        "3",
        "--jobs",
        "1",
        "--out",
        "o",
        env=package.environment,
        status=1,
    )
    assert "has changed during this sweep" in done.stderr
    assert 1 <= len(list(Path("o/runs").iterdir())) <= 3


@pytest.mark.slow
def test_a_change_in_another_file_is_compiled_anew(package):
    """The platoon's loop, in one file, calls the pipeline in another."""

    def top_speed():
        code = "import sumo_vtg; print(sumo_vtg.run('step', 'ctg').trajectories.query('law == \"ctg\"').speed.max())"
        return float(subprocess.check_output([sys.executable, "-c", code], env=package.environment, timeout=200))

    assert top_speed() > 22
    assert list(package.folder.rglob("*follow*.nbi"))
    package.edit("vehicle/pipeline.py", 'min(car["top_speed"], speed_limit)', "20.0")
    assert top_speed() == 20


@pytest.mark.parametrize(
    "how",
    [
        "import gains; K = lambda: gains.gain()",
        "from gains import gain as K",
        "import ns.gains; K = lambda: ns.gains.gain()",
        "pass",
    ],
)
@pytest.mark.slow
def test_a_notebooks_law_may_use_the_modules_beside_it(how):
    late = "import gains; gain = gains.gain()" if how == "pass" else "gain = K()"
    code = f"""
import sumo_vtg
{how}
class Mine:
    def acceleration(self, gap, speed, leader_speed):
        {late}
        return gain * (gap - 2 - 1.5 * speed) + 0.6 * (leader_speed - speed)
assert sumo_vtg.sweep("step", [Mine()], settings={{"duration": 20}}, out="out", jobs=1).counts["ok"] == 1
"""

    def cell(value):
        Path("ns").mkdir(exist_ok=True)
        for path in ("gains.py", "ns/gains.py"):
            Path(path).write_text(f"def gain():\n    return {value}\n")
        return subprocess.run([sys.executable, "-B", "-c", code], capture_output=True, text=True, timeout=200)

    assert cell(0.2).returncode == 0
    assert "Mine has changed" in cell(0.25).stderr


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
@pytest.mark.slow
def test_a_file_system_without_locks(monkeypatch, code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.warns(ResultWarning, match="has no locks"):
        assert sweep("step", "ctg", settings={"duration": 20}, out="out").counts["ok"] == 1


@pytest.mark.parametrize("cores", [1, 3])
def test_the_default_jobs_respect_a_cpu_quota(monkeypatch, cores):
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT", raising=False)
    quota, real_open, exists = "/sys/fs/cgroup/cpu.max", open, os.path.exists
    Path("cpu.max").write_text(f"{cores}00000 100000\n")
    monkeypatch.setattr(
        "builtins.open", lambda file, *rest, **more: real_open("cpu.max" if file == quota else file, *rest, **more)
    )
    monkeypatch.setattr(os.path, "exists", lambda path: path == quota or exists(path))
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(64)))
    assert executors.core_count() == cores


def test_a_varied_car_file_is_watched():
    def study(time_gap):
        Path("mine.toml").write_text(f"[parameters]\ntime_gap = {time_gap}")
        return sweep(
            "step", "ctg", vary={"cars": ["mine.toml", "audi-a6"]}, settings={"duration": 20}, out="out", jobs=1
        )

    assert study(1.0).counts["ok"] == 2
    with pytest.raises(InputError, match="cars = mine.toml has changed"):
        study(2.5)


SPINS = {
    "compiled": "while 70.05 < time < 70.15 and speed < 100:\n            speed = 0.5 * speed + 1",
    "in Python": "while time > 70:\n            pass",
    "in C": "if 70.05 < time < 70.15:\n            sum(range(10**13))",
}


@pytest.mark.parametrize("where", SPINS)
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a worker that C code holds")
@pytest.mark.slow
def test_a_spinning_worker_ends_with_its_sweep(where):
    decorator = "@compiled" if where == "compiled" else ""
    Path("spin.py").write_text(
        f"from sumo_vtg import compiled\nclass Spin:\n    {decorator}\n"
        f"    def acceleration(self, gap, speed, leader_speed, time):\n        {SPINS[where]}\n"
        "        return gap - 3 - speed + leader_speed - speed\n"
    )
    Path("temp").mkdir()
    command = [sys.executable, "-m", "sumo_vtg", "sweep", "step", "--laws", "spin.py:Spin", "--jobs", "1"]
    environment = os.environ | {"TMPDIR": str(Path("temp").resolve())}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        parent = psutil.Process(process.pid)
        workers = wait_for(lambda: [child for child in parent.children() if child.cpu_times().user > 12], 200)
        try:
            process.kill()
            wait_for(lambda: gone(workers), 20)
        finally:
            for worker in (worker for worker in workers if not gone([worker])):
                worker.kill()
        assert "Traceback" not in process.stderr.read()
    assert where == "in C" or not list(Path("temp").iterdir())


def test_a_worker_whose_reply_finds_no_reader_ends_silently():
    Path("scratch").mkdir()
    command = [sys.executable, "-m", "sumo_vtg.sweeps.worker", "scratch"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as worker:
        worker.stdout.close()
        pickle.dump((b"no job", None), worker.stdin)
        worker.stdin.flush()
        assert worker.stderr.read() == b""
    assert not Path("scratch").exists()


@pytest.mark.parametrize("folder", ["samples", "runs"])
def test_a_damaged_file_is_named_and_made_again(folder):
    options = {"penetration": [1], "seeds": 1, "settings": {"duration": 5}, "jobs": 1, "out": "out"}
    sweep("ring", "ctg", **options)
    (path,) = Path("out", folder).iterdir()
    whole = path.read_bytes()
    path.write_bytes(whole[:200])
    if folder == "samples":
        with pytest.warns(ResultWarning, match=path.name):
            report("out")
    else:
        assert path.name in report("out").read_text()
    with pytest.warns(ResultWarning, match=f"{path.name} is damaged, so its run is made again"):
        sweep("ring", "ctg", **options)
    assert path.read_bytes() == whole
