"""A program written against a release keeps working. The pins are never regenerated.

A pinned figure changes only where a fault is corrected, and the commit that does so names the fault.
"""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from release import surface

from sumo_vtg import run, save, sweep

HERE = Path(__file__).parent
RELEASES = ["0.1.0", "0.2.0"]
each_release = pytest.mark.parametrize("release", RELEASES)


def pinned(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text())


def accepts_the_old_calls(old, new):
    positional = [[name, kind] for name, kind, _ in old if kind.startswith("POSITIONAL")]
    if [[name, kind] for name, kind, _ in new[: len(positional)]] != positional:
        return False
    defaults = {name: default for name, kind, default in new if not kind.startswith("VAR_")}
    before = {name: default for name, kind, default in old if not kind.startswith("VAR_")}
    kept = all(name in defaults and default in (None, defaults[name]) for name, default in before.items())
    return kept and all(default is not None for name, default in defaults.items() if name not in before)


@each_release
def test_every_public_name_takes_the_calls_that_it_took(release):
    before = pinned(release, "signatures")
    now = {path: surface.signature(surface.resolve(path)) for path in before}
    assert [path for path, old in before.items() if old and not accepts_the_old_calls(old, now[path])] == []


def test_every_result_keeps_its_members():
    before, now = pinned("0.2.0", "results"), surface.result_members()
    assert before.keys() - now.keys() == set()
    assert [name for name, old in before.items() if old and not accepts_the_old_calls(old, now[name])] == []


@pytest.mark.parametrize("new", [lambda b, a=1: 0, lambda a, b=2: 0, lambda a, b=1, *, c: 0, lambda a: 0])
def test_a_broken_signature_is_noticed(new):
    old = surface.signature(lambda a, b=1: 0)
    assert accepts_the_old_calls(old, surface.signature(lambda a, b=1, c=2: 0))
    assert not accepts_the_old_calls(old, surface.signature(new))


@each_release
def test_every_flag_is_there_with_its_default(release):
    assert pinned(release, "flags").items() - surface.flags().items() == set()


@each_release
def test_every_setting_is_there_with_its_default(release):
    now = json.loads(json.dumps(surface.settings()))
    for scenario, old in pinned(release, "settings").items():
        assert {key: now[scenario].get(key, "missing") for key in old} == old


@pytest.mark.parametrize("case", dict.fromkeys(case for release in RELEASES for case in pinned(release, "figures")))
def test_the_figures(case):
    numbers, columns = surface.figures(case)
    for release in RELEASES:
        old = pinned(release, "figures").get(case, {})
        expected = {key: pytest.approx(x, rel=1e-9, abs=1e-9) if type(x) is float else x for key, x in old.items()}
        assert {key: numbers[key] for key in old} == expected
        for table, names in pinned(release, "columns").get(case, {}).items():
            assert set(names) <= set(columns[table])


@pytest.mark.slow
def test_the_analysis_scripts():
    settings = {"duration": 90}
    save(run("merge", "vtg", penetration=0.5, settings=settings), "run")
    sweep("merge", "vtg", penetration=[0, 1], seeds=2, settings=settings, out="sweep", jobs=1)
    scripts = {
        path.read_text(): path
        for folder in (*HERE.glob("*/scripts"), HERE.parents[1] / "analysis")
        for path in folder.glob("*.py")
        if "_gui" not in path.name and path.name != "learn_waves.py"  # these take no result folder
    }
    for script in scripts.values():
        for folder in ("run", "sweep"):
            printed = subprocess.run([sys.executable, script, folder], capture_output=True, text=True, check=True)
            assert "vtg" in printed.stdout or "veh/h" in printed.stdout
    assert Path("sweep/outflow.pdf").exists()
