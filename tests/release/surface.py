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
import typer.main

import sumo_vtg
from sumo_vtg.cli import app

# Beside `__all__`: what the manual, `analysis/` and `scenarios/` import.
DEEP_NAMES = [
    *(f"sumo_vtg.laws.base:{name}" for name in ("Law", "Memory", "Parameters", "Timing", "helper")),
    *("sumo_vtg.laws:LAWS", "sumo_vtg.reports.sweep_figures:lines", "sumo_vtg.reports.sweep_figures:lines_by"),
]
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
        sources = {name: name for name in ("ring", "ring-5", "merge", "cut-in", "step")}
        sources |= {"sumocfg": Path(folder, "own.sumocfg"), "recording": write_leader(folder)}
        return {
            name: flatten(sumo_vtg.load_scenario(source).model_dump(exclude={"file"}))
            for name, source in sources.items()
        }


def figures(case):
    """A run's numbers, and the columns of its tables."""
    scenario, law, penetration, changes = CASES[case]
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source = write_leader(folder) if scenario == "leader.csv" else scenario
        result = sumo_vtg.run(source, law, penetration=penetration, settings=changes)
    numbers = {key: value for key, value in result.summary.items() if not isinstance(value, dict | list)}
    return numbers, {name: list(getattr(result, name)) for name in ("trajectories", "vehicles")}


def write_pin(path, content):
    """An entry a line, so that a diff names what has changed."""
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    Path(path).write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    runs = {case: figures(case) for case in CASES}
    pins = {"signatures": signatures(), "flags": flags(), "settings": settings()}
    pins["figures"] = {case: numbers for case, (numbers, _) in runs.items()}
    pins["columns"] = {case: runs[case][1] for case in ("ring vtg", "step vtg")}
    for name, content in pins.items():
        write_pin(Path(sys.argv[1], f"{name}.json"), content)
