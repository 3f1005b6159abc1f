"""What a run of the merge at 100% vtg costs, as ratios within this one benchmark.

Usage: python benchmarks/sweep_speed.py [cost] [usual] [workers] [scaling] [crowd] [motorway] [single] [transports]
    [stepping]

With OTHER set to a checkout of another version, `cost` and `single` take turns with that one.
"""

import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from scipy.linalg import solve_continuous_are
from scipy.stats import sem

from sumo_vtg import VTG, Simulation, binary, load_scenario, run, sweep
from sumo_vtg.settings.resolving import resolve_law
from sumo_vtg.settings.scenario import RunRequest
from sumo_vtg.simulation.simulation import open_request, run_request
from sumo_vtg.simulation.sumo_files import write_scenario
from sumo_vtg.sumo.launch import start_sumo

VERSIONS = {"this version": str(Path(__file__).parents[1])} | (
    {"the other": os.environ["OTHER"]} if "OTHER" in os.environ else {}
)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def write(folder, seed, settings=None):
    scenario = load_scenario("merge", settings)
    return write_scenario(scenario, RunRequest(resolve_law("vtg", scenario), 1, seed, None, Path(folder, str(seed))))[0]


def plain_program(config):
    subprocess.run([binary(), "-c", config, "--no-step-log", "--no-warnings"], check=True)


def plain_in_process(config):
    with start_sumo(config, [], "libsumo") as sumo:
        sumo.simulationStep(sumo.simulation.getEndTime())


def usual_script(config):
    """Socket TraCI, getters for each car, and SciPy's Riccati solver for each car and step."""
    law = VTG()
    A = np.array([[0, -1], [law.k1, -(law.k1 * law.time_gap + law.k2)]])
    Q, R = np.diag([law.rho_s**2, law.rho_v**2]), np.diag([-(law.gamma**2), law.rho_u**2])
    with start_sumo(config, [], "traci") as traci:
        while traci.simulation.getTime() < traci.simulation.getEndTime():
            traci.simulationStep()
            for car in traci.vehicle.getIDList():
                speed, leader = traci.vehicle.getSpeed(car), traci.vehicle.getLeader(car, 150)
                acceleration = 0.4 * (traci.vehicle.getAllowedSpeed(car) - speed)
                if leader:
                    gap, ahead = leader[1] + traci.vehicle.getMinGap(car), traci.vehicle.getSpeed(leader[0])
                    time_gap = law.time_gap
                    with suppress(np.linalg.LinAlgError):
                        P = solve_continuous_are(A, np.array([[1, 0], [law.k2, -law.k1 * ahead]]), Q, R)
                        time_gap += law.k1 * speed * P[1] @ [gap - 3 - law.time_gap * ahead, speed - ahead]
                    following = law.k1 * (gap - 3 - np.clip(time_gap, 0.1, 6) * speed) + law.k2 * (ahead - speed)
                    acceleration = min(acceleration, following)
                traci.vehicle.setSpeed(car, max(speed + 0.1 * np.clip(acceleration, -5, 3), 0))


class PeakMemory(threading.Thread):
    """The most resident memory that this process and its workers hold together during a ``with`` block."""

    megabytes, watching = 0.0, True

    def run(self):
        me = psutil.Process()
        while self.watching:
            with suppress(psutil.Error):
                held = sum(process.memory_info().rss for process in (me, *me.children()))
                self.megabytes = max(self.megabytes, held / 1e6)
            time.sleep(0.5)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.watching = False


def our_sweep(seeds, jobs=1, settings=None):
    """Seconds, peak memory in MB, and the result."""
    with TemporaryDirectory() as out, PeakMemory() as memory:
        start = time.perf_counter()
        result = sweep("merge", "vtg", penetration=1, seeds=seeds, jobs=jobs, settings=settings, out=out)
        return time.perf_counter() - start, memory.megabytes, result


def command(checkout, folder, *arguments):
    """Seconds for the command, as users run it."""
    where = {"PYTHONPATH": checkout, "PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    with TemporaryDirectory(dir=folder) as out:
        line = [sys.executable, "-P", "-m", "sumo_vtg", *map(str, arguments), "--out", out]
        return timed(subprocess.run, line, check=True, capture_output=True, env=os.environ | where)


def cost(folder):
    """Means, and in turns: a slow spell of the machine spoils the best of a long timing more than a short one's."""
    configs = [write(folder, seed) for seed in range(3, 23)]
    flags = ["merge", "--laws", "vtg", "--penetration", 1, "--jobs", 1, "--seeds"]
    plain, more = [], {name: [] for name in VERSIONS}
    for checkout in VERSIONS.values():
        command(checkout, folder, "sweep", *flags, 1)  # compiles
    for _, (name, checkout) in product(range(6), VERSIONS.items()):
        seconds = []
        for seeds in (22, 2):
            plain += [timed(plain_in_process, config) for config in configs]
            seconds.append(command(checkout, folder, "sweep", *flags, seeds))
        more[name].append((seconds[0] - seconds[1]) / 20)
    for name, times in more.items():
        ratio, error = np.mean(times) / np.mean(plain), sem(times) / np.mean(plain)
        print(f"One more run of {name}: {np.mean(times):.3f} s, {ratio:.2f} ± {error:.2f}× SUMO in process")
    if "the other" in more:
        ratios = np.divide(*more.values())
        print(f"This version takes {ratios.mean():.2f} ± {sem(ratios):.2f}× the time of the other")


def usual(folder):
    ours, theirs = (our_sweep(12)[0] - our_sweep(2)[0]) / 10, timed(usual_script, write(folder, 3))
    print(f"One more run takes {theirs / ours:.0f}× less than the usual script ({theirs:.0f} s)")


def single(folder):
    times = np.min([[command(x, folder, "run", "merge") for x in VERSIONS.values()] for _ in range(5)], axis=0)
    for name, seconds in zip(VERSIONS, times, strict=True):
        print(f"`run merge` of {name}: {seconds:.2f} s, {seconds / times[-1]:.2f}× the last")


def workers(folder):
    configs = [write(folder, seed) for seed in range(1, 41)]

    def plain(jobs):
        with ThreadPoolExecutor(jobs) as pool:
            list(pool.map(plain_program, configs))

    one, two = (our_sweep(100, jobs)[0] for jobs in (1, 2))
    print(f"100 runs: {one:.0f} s on one worker, {two:.0f} s on two, {one / two:.2f}× as fast")
    print(f"  Two plain SUMO programs at once are {timed(plain, 1) / timed(plain, 2):.2f}× as fast as one")


def scaling(folder):
    overhead = our_sweep(4, settings={"duration": 1})[0]
    base, memory, _ = our_sweep(4)
    print(f"4 runs: {base - overhead:.1f} s after {overhead:.1f} s of start-up, {memory:.0f} MB")
    for name, seeds, settings in (("duration", 4, {"duration": 6000}), ("seeds", 40, None)):
        seconds, peak, _ = our_sweep(seeds, settings=settings)
        growth = (seconds - overhead) / (base - overhead)
        print(f"  10× the {name}: {growth:.1f}× the time, {peak / memory:.2f}× the memory")


def crowd(folder):
    """On a ring, where the number of cars can change and nothing else. In processor time, without workers."""

    def spent(function, *arguments):
        before = sum(os.times()[:4])
        function(*arguments)
        return sum(os.times()[:4]) - before

    seconds = {}
    for cars in (10, 200, 2000):  # the first only warms up
        settings = {"start.cars": cars, "road.length": 27.4 * cars, "duration": 30, "events": []}
        scenario = load_scenario("ring", settings)
        request = RunRequest(resolve_law("vtg", scenario), 1, 1, None, Path(folder), "none")
        plain = spent(plain_program, write_scenario(scenario, request)[0])
        seconds[cars] = spent(run_request, scenario, request), plain
    (ours, plain), (fewer, fewer_plain) = seconds[2000], seconds[200]
    print(f"2000 cars for 30 s: {ours:.1f} s, {ours / plain:.2f}× plain SUMO")
    print(f"  10× the cars: {ours / fewer:.1f}× the time; plain SUMO takes {plain / fewer_plain:.1f}×")


def motorway(folder):
    """The saturated motorway against plain SUMO on the same files. Also per car, since a law changes the queue."""
    for share in (0, 0.5, 1):
        scenario = load_scenario("motorway")
        request = RunRequest(resolve_law("robust-vtg", scenario), share, 1, None, Path(folder), "none")
        start = time.perf_counter()
        with open_request(scenario, request) as simulation:
            simulation.run_to_end()
            ours, cars = time.perf_counter() - start, simulation.plugin.log().samples["cars"]
        start, plain_cars = time.perf_counter(), []
        with start_sumo(Path(folder, "run.sumocfg"), [], "libsumo") as sumo:
            for second in range(1, int(scenario.duration) + 1):
                sumo.simulationStep(second)
                plain_cars.append(sumo.vehicle.getIDCount())
        ratio = ours / (time.perf_counter() - start)
        per_car = ratio * np.mean(plain_cars) / cars.mean()
        print(
            f"{share:.0%}, up to {cars.max():.0f} cars: {ours:.0f} s, {ratio:.2f}× plain SUMO, {per_car:.2f}× per car"
        )


def transports(folder):
    """The native transport against libsumo's Python functions. Nothing else differs between the two."""
    many = {"start.cars": 2000, "road.length": 27.4 * 2000, "duration": 30, "events": []}
    for name, settings in (("merge", {}), ("bottleneck", {}), ("bottleneck", {"road.lanes": 3}), ("ring", many)):
        scenario = load_scenario(name, settings)
        backends = ("libsumo", "libsumo-python")
        requests = [RunRequest(resolve_law("vtg", scenario), 1, 1, None, Path(folder), "none", x) for x in backends]
        cars = run_request(scenario, requests[0]).summary["vehicles"]
        ratios = [np.divide(*(timed(run_request, scenario, x) for x in requests[::-1])) for _ in range(5)]
        print(f"{name} {settings}, {cars} cars in all: native is {np.mean(ratios):.2f} ± {sem(ratios):.2f}× as fast")


def stepping(folder):
    """A `Simulation` that is observed and answered in each step, and a watched run, against `run`."""

    def stepped(scenario):
        with Simulation(scenario) as simulation:
            while not simulation.done:
                simulation.step(dict.fromkeys(simulation.observe()["vehicle"][-1:], 0.0))
        simulation.result()

    def watched(scenario):
        run(scenario, watch=lambda *_: None)

    for scenario, steps, ways in (("merge", 6000, (stepped, watched)), ("step", 3000, (stepped,))):
        plain, *others = np.min([[timed(way, scenario) for way in (run, *ways)] for _ in range(3)], axis=0)
        for way, seconds in zip(ways, others, strict=True):
            print(f"{scenario}, {way.__name__}: {1e6 * seconds / steps:.0f} µs a step, {seconds / plain:.1f}× `run`")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    our_sweep(1, settings={"duration": 10})  # compiles
    parts = {
        part.__name__: part for part in (cost, usual, workers, scaling, crowd, motorway, single, transports, stepping)
    }
    for name in sys.argv[1:] or parts:
        with TemporaryDirectory() as scratch:
            parts[name](scratch)
