"""The examples of today's manual and of each release's run, page by page and in order."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from dataclasses import fields
from itertools import takewhile
from pathlib import Path

import pytest
from controller_files import fmu
from support import GAMES, ROOT, manual_file, slow_but_for, write_profile

from sumo_vtg import replay, save
from sumo_vtg.laws import LAWS
from sumo_vtg.runs.loading import KINDS
from sumo_vtg.settings.base import dotted_keys

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
BLOCK = re.compile(r'(<!-- not run.*?-->\n)?```(\w+)(?: title="(.*?)")?\n((?s:.*?))```')


def examples(page):
    return [found[1:] for found in BLOCK.findall(page.read_text()) if not found[0] and (found[1] != "text" or found[2])]


def scripts():
    """Each page's examples. What a release's page shares with one of today runs once, and the rest after it."""
    found = {page.name: examples(page) for page in PAGES}
    for page in sorted(ROOT.glob("tests/release/*/examples/*.txt")):
        released = examples(page)
        name = max((page.name for page in PAGES), key=lambda name: matched(released, found[name]))
        if count := matched(released, found[name]):
            found[name] += released[count:]
        else:
            found[f"{page.parents[1].name}/{page.name}"] = released
    return {name: script for name, script in found.items() if script}


def matched(released, today):
    """How many of the first are among the second, from the start and in order."""
    rest = iter(today)
    return len(list(takewhile(lambda example: example in rest, released)))


@pytest.mark.parametrize("name", slow_but_for(scripts(), "README.md", "simulation.md"))
def test_the_examples_run(name):
    script = scripts()[name]
    text = "".join(code for *_, code in script)
    if "city.sumocfg" in text:
        shutil.copytree(GAMES / "ramp", "ramp")
        shutil.copy(GAMES / "input_additional.add.xml", ".")
        Path("city.sumocfg").write_text((GAMES / "ramp.sumocfg").read_text().replace('".2"', '"0.1"'))
    if "platoon.csv" in text:
        save(replay(write_profile("cycle.csv", 100), "ctg", cars="audi-a6"), "recorded")
        shutil.copy("recorded/trajectories.csv", "platoon.csv")
    if "acc.fmu" in text:
        fmu("acc.fmu", names=("d", "v", "leader_speed", "u"))
    environment = {**os.environ, "PATH": PATH}
    for language, title, code in script:
        if title:
            Path(title).write_text(code)
        else:
            command = {"python": [sys.executable, "-c"], "sh": ["sh", "-ec"]}[language]
            done = subprocess.run([*command, code], capture_output=True, text=True, env=environment, timeout=600)
            assert done.returncode == 0, f"{code}\n{done.stderr}"


def test_every_setting_and_law_is_in_the_manual():
    settings, laws = ((ROOT / "docs" / name).read_text() for name in ("settings.md", "laws.md"))
    settings += (ROOT / "docs/motorway.md").read_text()
    keys = {key for kind in KINDS.values() for key in dotted_keys(kind) if not key.startswith(("cars.", "cut_in.car."))}
    assert [key for key in sorted(keys) if f"`{key}`" not in settings] == []
    names = {*LAWS, *(field.name for law in LAWS.values() for field in fields(law))}
    assert [name for name in sorted(names) if f"`{name}`" not in laws] == []


def test_the_reference_is_that_of_todays_docstrings():
    made = runpy.run_path(str(ROOT / "tools" / "reference.py"))
    assert made["reference"]() == made["PAGE"].read_text(encoding="utf-8")


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []


@pytest.mark.slow
def test_a_built_in_road_is_one_file_and_one_line(package):
    road = manual_file("own-road.md", "my_road.py").replace(
        "(Road):\n", '(Road):\n    kind: Literal["drop"] = "drop"\n'
    )
    (package.folder / "roads" / "my_road.py").write_text(f"from typing import Literal\n{road}")
    package.edit("roads/__init__.py", "ROADS: list", "from sumo_vtg.roads.my_road import MyRoad\nROADS: list")
    package.edit("roads/__init__.py", "UserNetwork]", "UserNetwork, MyRoad]")
    commands = """
        sumo-vtg run drop --penetration 50% --set flow=2000 --set duration=90 --out drop
        sumo-vtg sweep drop --laws vtg --penetration 0,1 --seeds 1 --set duration=90 --out drops
    """
    subprocess.run(["sh", "-ec", commands], check=True, env={**package.environment, "PATH": PATH}, timeout=600)
    summary = json.loads(Path("drop/summary.json").read_text())
    assert 0 < summary["controlled_vehicles"] < summary["vehicles"]
    assert summary["outflow_veh_h"] > 1000
    assert {"outflow.png", "time_space.png", "flow_speed.png"} <= {path.name for path in Path("drops").iterdir()}


def test_the_architecture_page_names_only_what_exists():
    page = (ROOT / "docs/architecture.md").read_text()
    files = set(re.findall(r"`(\w+(?:/\w+)+\.py)`", page))
    assert len(files) > 20
    assert [name for name in files if not ((ROOT / "sumo_vtg" / name).exists() or (ROOT / name).exists())] == []
    for name, file in re.findall(r"`(?:\w+\.)?(\w+)` in `(\w+(?:/\w+)+\.py)`", page):
        assert re.search(rf"(def|class) {name}\b|^{name}\b", (ROOT / "sumo_vtg" / file).read_text(), re.MULTILINE), name
