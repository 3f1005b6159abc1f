"""What a release offers, read from the installed package.

`python tests/release/surface.py FOLDER`, run with a release's Python, writes the pins of that release.
"""

import dataclasses
import importlib
import inspect
import json
import sys
import warnings
from functools import reduce
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import sumo
import typer.main

import sumo_vtg
from sumo_vtg.cli import app

# Beside `__all__`: what the manual, `analysis/` and `scenarios/` import.
DEEP_NAMES = [
    *(f"sumo_vtg.laws.base:{name}" for name in ("Law", "Memory", "Parameters", "Timing", "helper")),
    *("sumo_vtg.laws:LAWS", "sumo_vtg.reports.sweep_figures:lines", "sumo_vtg.reports.sweep_figures:lines_by"),
    *(f"sumo_vtg.laws:{name}" for name in ("Law", "Timing", "compiled", "SumoACC", "SumoCACC")),
]
# The classes of the results, whose members the Python reference lists. Programs get them from functions, and do not
# import or construct them, so they are pinned by name and may move.
RESULT_CLASSES = {
    "Run": "sumo_vtg.runs.result",
    "Sweep": "sumo_vtg.sweeps.results",
    "Grid": "sumo_vtg.sweeps.plan",
    "Assessment": "sumo_vtg.assessment.results",
    "Analysis": "sumo_vtg.design.field",
    "Recording": "sumo_vtg.readers",
    "Calibration": "sumo_vtg.design.calibration",
    "Tuning": "sumo_vtg.design.tuning",
    "Stability": "sumo_vtg.design.stability",
    "Reproduction": "sumo_vtg.paper.reproduction",
    "RoadLog": "sumo_vtg.measures.road_log",
}
SUMO_ONLY = ["centralized", "sumo-acc", "sumo-cacc"]
SINGLE_CAR = ["ctg", "vtg", "quadratic-smc", "fd-smc", "idm", "follower-stopper", "robust-vtg"]
DELAYED = {"actuator.lag": 0.1, "actuator.delay": 0.15, "sensor.gap_noise": 0.05}
CASES = {
    **{f"ring {law}": ("ring", law, 1, {}) for law in SINGLE_CAR + SUMO_ONLY},
    **{f"merge {law}": ("merge", law, 0.75, {"duration": 240}) for law in SINGLE_CAR + SUMO_ONLY[1:]},
    "merge humans": ("merge", "vtg", 0, {"duration": 240}),
    "merge vtg delayed": ("merge", "vtg", 1, {"duration": 240, **DELAYED}),
    **{f"replay {law}": ("leader.csv", law, 1, {}) for law in SINGLE_CAR},
    **{f"replay {law} delayed": ("leader.csv", law, 1, DELAYED) for law in ("ctg", "vtg", "robust-vtg")},
    **{f"{name} vtg": (name, "vtg", 1, {}) for name in ("cut-in", "step", "ring-5")},
}

JAMMED = {"demand.ramp": 900, "duration": 150}
SHORT_BOTTLENECK = {"duration": 200, "warmup": 100}
LOSSY = {"radio.delay": 0.1, "radio.loss": 0.3}
FILTERED = {"actuator.lag": 0.1, "actuator.delay": 0.2, "safety.filter": True}
MIX = {"variants.mixed.mix": {"vtg": 0.4, "ploeg": 0.4, "sumo-acc": 0.2}}
SAFETY_CASES = ["stopped-car", "slower-car", "braking", "hard-braking", "gentle-stop", "fast-cut-in", "cut-out"]
LATER_LAWS = ["compact-vtg", "ploeg", "pi-saturation"]
GAMES = Path(sumo.SUMO_HOME, "tools", "game")


class InPython:
    def acceleration(self, gap, speed, leader_speed, own_acceleration, follower_gap, random):
        nudge = 0.05 * random.standard_normal() - 0.1 * own_acceleration + 0.1 * (follower_gap < 15)
        return 0.3 * (gap - 2 - 1.2 * speed) + 0.6 * (leader_speed - speed) + nudge


class ForAllCars:
    def accelerations(self, gap, speed, leader_speed):
        return 3 * np.tanh(0.1 * (gap - 2 - 1.2 * speed) + 0.2 * (leader_speed - speed))


def meddle(traci, plugin):
    """A user's calls between steps: a command, a change of a car, a release, a take and a cap."""
    time = round(traci.simulation.getTime(), 1)
    if time == 10:
        traci.vehicle.setAcceleration("car1", -3, 3)
        plugin.set_time_gap("car4", 1.4)
    if time == 20:
        plugin.release("car2")
        traci.vehicle.setMinGap("car5", 3)
    if time == 30:
        plugin.take("car2")
    if 40 <= time < 45:
        plugin.cap_speed("car3", 12)


CASES |= {
    **{f"merge {law}": ("merge", law, 0.75, {"duration": 240}) for law in LATER_LAWS},
    **{f"replay {law}": ("leader.csv", law, 1, {}) for law in LATER_LAWS},
    **{f"bottleneck {law}": ("bottleneck", law, 0.5, SHORT_BOTTLENECK) for law in ("ctg", "robust-vtg")},
    **{f"{case} filtered": (case, "vtg", 1, FILTERED) for case in SAFETY_CASES},
    **{f"{case} ctg": (case, "ctg", 1, {}) for case in SAFETY_CASES},
    "breakdown humans": ("breakdown", "vtg", 0, {"demand.mainline": [[0, 1000], [900, 2200]], "queue_time": 300}),
    "waves follower-stopper": ("waves", "follower-stopper", 1 / 22, {"duration": 300, "takeover": 150}),
    "merge jammed": ("merge", "ctg", 1, JAMMED),
    "merge jammed filtered": ("merge", "ctg", 1, JAMMED | FILTERED),
    "merge lanes and trucks": ("merge", "vtg", 0.6, JAMMED | {"road.lanes": 2, "demand.trucks": 0.1}),
    "merge slowDown": ("merge", "vtg", 1, {"duration": 90, "command": "slowDown"}),
    "merge takeover": ("merge", "vtg", 1, {"duration": 90, "takeover": 40}),
    "merge lossy radio": ("merge", "ploeg", 0.7, {"duration": 120, **LOSSY}),
    "merge mix": ("merge", "mixed", 0.8, {"duration": 120, **MIX}),
    "merge python": ("merge", InPython(), 0.8, {"duration": 90, "sensor.speed_noise": 0.1}),
    "merge arrays": ("merge", ForAllCars(), 0.8, {"duration": 90}),
    "ring unguarded": ("ring", "vtg", 1, {"duration": 100, "guard": False}),
    "ring meddled": ("ring", "vtg", 1, {"duration": 60, "events": []}, meddle),
    "cut-in python": ("cut-in", InPython(), 1, DELAYED),
    "step arrays": ("step", ForAllCars(), 1, {"duration": 60}),
    "stop-and-go lossy radio": ("stop-and-go", "ploeg", 1, LOSSY),
    "own motorway": (GAMES / "A10KW.sumocfg", "vtg", 0.5, {"step": 0.1, "duration": 45}),
    "own signals": (GAMES / "cross.sumocfg", "robust-vtg", 0.5, {"step": 0.1, "duration": 120}),
}


def resolve(path):
    module, _, name = path.partition(":")
    return reduce(getattr, name.split("."), importlib.import_module(module))


def signature(item):
    """Each parameter as [name, kind, default]; None for what cannot be called."""
    if not (inspect.isfunction(item) or inspect.ismethod(item) or dataclasses.is_dataclass(item)):
        return None
    parameters = inspect.signature(item).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]


def signatures():
    paths = [f"sumo_vtg:{name}" for name in sumo_vtg.__all__] + DEEP_NAMES
    for path in list(paths):
        if isinstance(kind := resolve(path), type) and not issubclass(kind, Exception | tuple):
            paths += [f"{path}.{name}" for name in dir(kind) if not name.startswith("_")]
    return {path: signature(resolve(path)) for path in paths}


def result_members():
    """Each public field, property and method of the results' classes, with a method's parameters."""
    members = {}
    for name, module in RESULT_CLASSES.items():
        kind = resolve(f"{module}:{name}")
        members |= {f"{name}.{field.name}": None for field in dataclasses.fields(kind)}
        members |= {f"{name}.{key}": signature(getattr(kind, key)) for key in dir(kind) if key[0] != "_"}
    return members


def flags():
    group = typer.main.get_command(app)
    return {
        f"{name} {flag}".strip(): repr(option.default)
        for name, command in {"": group, **group.commands}.items()
        for option in command.params
        for flag in option.opts
    }


def flatten(table, prefix=""):
    flat = {}
    for key, value in table.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) and value else {prefix + key: value}
    return flat


def write_leader(folder):
    time = np.arange(2000) / 10
    speed = 18 + 6 * np.sin(time / 9) + 2 * np.sin(time / 3.1) + 0.3 * np.sin(1.7 * time)
    rows = "".join(f"{t:g},{v:.6f}\n" for t, v in zip(time, speed, strict=True))
    Path(folder, "leader.csv").write_text(f"time,speed\n{rows}")
    return Path(folder, "leader.csv")


def settings():
    """Every key of every kind of scenario, with its default."""
    with TemporaryDirectory() as folder:
        Path(folder, "own.sumocfg").touch()
        roads = ["ring", "ring-5", "waves", "merge", "bottleneck", "breakdown"]
        sources = {name: name for name in (*roads, "cut-in", "step", "stop-and-go", *SAFETY_CASES)}
        sources |= {"sumocfg": Path(folder, "own.sumocfg"), "recording": write_leader(folder)}
        return {
            name: flatten(sumo_vtg.load_scenario(source).model_dump(exclude={"file"}))
            for name, source in sources.items()
        }


def figures(case):
    """A run's numbers, and the columns of its tables."""
    scenario, law, penetration, changes, watch = (*CASES[case], None)[:5]
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source = write_leader(folder) if scenario == "leader.csv" else scenario
        result = sumo_vtg.run(source, law, penetration=penetration, settings=changes, watch=watch)
    numbers = {key: value for key, value in result.summary.items() if not isinstance(value, dict | list)}
    return numbers, {name: list(getattr(result, name)) for name in ("trajectories", "vehicles")}


def write_pin(path, content):
    """An entry a line, so that a diff names what has changed."""
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    Path(path).write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    runs = {case: figures(case) for case in CASES}
    pins = {"signatures": signatures(), "results": result_members(), "flags": flags(), "settings": settings()}
    pins["figures"] = {case: numbers for case, (numbers, _) in runs.items()}
    pins["columns"] = {case: runs[case][1] for case in ("ring vtg", "step vtg")}
    for name, content in pins.items():
        write_pin(Path(sys.argv[1], f"{name}.json"), content)
