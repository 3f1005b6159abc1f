"""What a controller costs on `merge` at 100%, as a multiple of the time that `ctg` takes.

Usage: python benchmarks/controllers.py

The files hold `ctg`'s equation, or one like it, so that their traffic is much the same. It needs the extra `dev` and
a C compiler.
"""

import sys
import time
import warnings
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sumo_vtg import CTG, load_scenario
from sumo_vtg.settings.resolving import resolve_law
from sumo_vtg.settings.scenario import RunRequest
from sumo_vtg.simulation.simulation import run_request

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from controller_files import c_library, fmu, network

K1, K2, TIME_GAP, STANDSTILL = CTG.k1, CTG.k2, CTG.time_gap, CTG.standstill
INPUTS = {"law.inputs": "gap,speed,leader_speed"}


def ctg_network(path, rows):
    """Two hidden layers of 64 units, as a trained policy has. They work near 0, where they are all but linear."""
    nodes = [("Gemm", ["obs", "w0", "b0"], "x0"), ("Tanh", ["x0"], "y0"), ("MatMul", ["y0", "w1"], "x1")]
    nodes += [("Tanh", ["x1"], "y1"), ("MatMul", ["y1", "w2"], "a")]
    weights = np.tile([[K1], [-K1 * TIME_GAP - K2], [K2]], 64) / 1e4
    constants = {"w0": weights, "b0": [-K1 * STANDSTILL / 1e4] * 64, "w1": np.eye(64), "w2": np.full((64, 1), 1e4 / 64)}
    return network(path, nodes, {"obs": [rows, 3]}, {"a": [rows, 1]}, constants, kind="f4")


def seconds(law, settings):
    scenario = load_scenario("merge", settings)
    request = RunRequest(resolve_law(law, scenario), 1, 1, None, None, "none")
    start = time.process_time()
    run_request(scenario, request)
    return time.process_time() - start


def main():
    equation = f"{K1} * (g - {STANDSTILL} - {TIME_GAP} * v) + {K2} * (vl - v)"
    source = f"double acc(double g, double v, double vl) {{ return {equation}; }}"
    laws = {
        "A network that keeps rows apart": (ctg_network("rows.onnx", "n"), INPUTS),
        "The same, car by car": (ctg_network("row.onnx", 1), INPUTS),
        "A C library": (c_library(source=source), INPUTS),
        "An FMU": (fmu(), {}),
        "mpc": ("mpc", {}),
    }
    seconds("ctg", {})  # compiles
    for name, (law, settings) in laws.items():
        ratios = [seconds(law, settings) / seconds("ctg", {}) for _ in range(3)]
        print(f"{name}: {np.median(ratios):.1f}× (from {min(ratios):.1f} to {max(ratios):.1f})", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as folder, chdir(folder):
        main()
