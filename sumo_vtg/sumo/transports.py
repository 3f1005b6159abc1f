"""Choosing how calls reach SUMO. No other part of the package knows which transport it has.

| Transport | How it calls SUMO |
|---|---|
| traci | Over a socket, with many calls in one message: `batches.py` |
| libsumo-python | In this process, through libsumo's Python functions: `link.py` and `vehicles.py` |
| libsumo-native | The same, but what is done to every car goes to libsumo's C++ functions: `native.py` |
"""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sumo_vtg.common.files import shipped
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.sumo import native
from sumo_vtg.sumo.launch import import_libsumo, start_sumo, traci_errors
from sumo_vtg.sumo.link import Connection, Link
from sumo_vtg.sumo.vehicles import Vehicles
from sumo_vtg.sumo.xml import configuration

OLDEST_SUMO = (1, 22)
NATIVE = "libsumo-native"


def open_link(connection: Connection) -> Link:
    """Return a link to the simulation that `connection` runs now. Refuse a SUMO that is too old."""
    import traci

    from sumo_vtg.sumo.batches import BatchingLink

    try:
        if connection is traci and not traci.isLibsumo():
            connection = traci.getConnection(traci.getLabel())  # a later traci.switch must not redirect us
        connection.simulation.getDeltaT()
        version = connection.getVersion()[1]
    except traci_errors():
        raise InputError("No simulation is running. Call traci.start before attach.") from None
    if (found := re.search(r"(\d+)[._](\d+)", version)) and (int(found[1]), int(found[2])) < OLDEST_SUMO:
        raise InputError(
            f"This is {version}, and sumo-vtg needs {'.'.join(map(str, OLDEST_SUMO))} or newer. "
            'Start the one that comes with it: sumo_vtg.binary("sumo").'
        )
    return BatchingLink.of(connection) or Link(connection)


@contextmanager
def launch(config: Path, options: Sequence[str], backend: str, gui: bool, is_exclusive: bool) -> Iterator[Link]:
    """Run SUMO during a ``with`` block, and yield a link on the fastest transport that is safe.

    `backend` is from `choose_backend`, and `is_exclusive` is as in `Link`.
    """
    is_native = is_exclusive and backend == "libsumo" and _checked_functions() is not None
    with start_sumo(config, options, backend, gui) as connection:
        link = open_link(connection)
        link.is_exclusive = is_exclusive
        if is_native:
            link.transport = NATIVE
        yield link


def open_vehicles(link: Link, look_ahead: float) -> Vehicles:
    """Return the interface to the cars of the link's simulation, on the link's transport."""
    if link.transport == NATIVE and (functions := _checked_functions()):
        return native.NativeVehicles(link, look_ahead, functions)
    return Vehicles(link, look_ahead)


@cache
def _checked_functions() -> native.Functions | None:
    """Return libsumo's C++ functions, if they drive a short trial exactly as the public calls do.

    The trial needs libsumo to itself, so it runs before a process's first simulation.
    """
    if (functions := native.find_functions(import_libsumo())) is None:
        return None
    if _drive_trial(partial(native.NativeVehicles, functions=functions)) == _drive_trial(Vehicles):
        return functions
    message = "libsumo's C++ functions do not answer as its Python functions do, so the slower Python ones are used."
    warnings.warn(message, ResultWarning, 2)
    return None


def _drive_trial(make_vehicles: Callable[[Link, float], Vehicles]) -> list[list[float]]:
    """Command three cars for a few steps on the merge's network, and return all that can be read of them."""
    names = ("a", "b", "a name that is too long for a short C++ string")
    cars, commands = np.arange(len(names)), np.array([9.7, np.nan, 10.1])
    speeds, distances, leaders = np.empty(len(names)), np.empty(len(names)), np.empty(len(names), np.int64)
    readings = []
    with TemporaryDirectory() as folder:
        config = Path(folder, "trial.sumocfg")
        options = {"net-file": shipped("networks") / "merge.net.xml", "step-length": 0.1, "xml-validation": "never"}
        config.write_bytes(configuration(options))
        with start_sumo(config, [], "libsumo") as sumo:
            sumo.route.add("route", ["upstream"])
            for place, name in enumerate(names):
                sumo.vehicle.add(name, "route", departPos=str(200 - 50 * place), departSpeed="10")
            sumo.simulationStep()
            vehicles = make_vehicles(Link(sumo), 100.0)
            vehicles.track(names, {name: place for place, name in enumerate(names)}, names)
            for _ in range(3):
                vehicles.set_speeds(cars, commands, "setSpeed")
                sumo.simulationStep()
                vehicles.read_motion(speeds, distances, leaders)
                columns = speeds, distances, leaders, *map(vehicles.read, native.VARIABLES)
                readings += [column.tolist() for column in columns]
    return readings
