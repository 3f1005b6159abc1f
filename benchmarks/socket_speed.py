"""A minute of A10KW at 100% vtg over a socket, beside plain SUMO over a socket and beside libsumo.

Usage: python benchmarks/socket_speed.py [SECONDS]
"""

import sys
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import sumo

from sumo_vtg import attach, load_scenario
from sumo_vtg.settings.resolving import resolve_law
from sumo_vtg.settings.scenario import RunRequest
from sumo_vtg.simulation.sumo_files import write_scenario
from sumo_vtg.sumo.bundle import pack
from sumo_vtg.sumo.launch import start_sumo

CONFIG = Path(sumo.SUMO_HOME, "tools/game/A10KW.sumocfg")


def loop(config, backend, law, seconds):
    """The README's one-liner in the usual loop. Returns its time, without SUMO's start, and its figures."""
    with start_sumo(config, [], backend) as traci:
        start = time.perf_counter()
        plugin = attach(traci, law) if law else None
        for _ in range(round(seconds * 10)):
            traci.simulationStep()
        return time.perf_counter() - start, plugin and plugin.summary()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seconds = float(sys.argv[1]) if sys.argv[1:] else 60
    scenario = load_scenario(CONFIG, {"step": 0.1})
    with TemporaryDirectory() as folder:
        config, _ = write_scenario(scenario, RunRequest(resolve_law("vtg", scenario), 0, 1, pack(CONFIG), Path(folder)))
        loop(config, "libsumo", "vtg", 5)  # compiles
        cases = [("traci", None), ("traci", "vtg"), ("libsumo", None), ("libsumo", "vtg")]
        rounds = [[loop(config, *case, seconds) for case in cases] for _ in range(5)]
    plain, ours, plain_in_process, in_process = (min(turn[i][0] for turn in rounds) for i in range(len(cases)))
    figures = rounds[0][1][1]
    print(f"{figures['vehicles']} cars, {figures['controlled_vehicles']} of them controlled")
    print(f"Over a socket: {ours:.2f} s, {ours / plain:.1f}× plain SUMO ({plain:.2f} s)")
    print(f"On libsumo: {in_process:.2f} s, {in_process / plain_in_process:.1f}× plain SUMO ({plain_in_process:.2f} s)")
    print("The figures are", "the same on both." if figures == rounds[0][3][1] else "NOT the same on both.")
