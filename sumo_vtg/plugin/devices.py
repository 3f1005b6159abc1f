"""SUMO's devices that act through a car's driver, and so would be lost under a law without a word."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import SetupWarning
from sumo_vtg.sumo.link import Link


class Devices:
    """Looks at the devices of each car that a law takes. `may_exist` is False if no car can have such a device."""

    def __init__(self, link: Link, may_exist: bool) -> None:
        self._link, self._may_exist = link, may_exist
        self._feel_friction: set[str] = set()

    def _has(self, name: str, device: str) -> bool:
        return self._may_exist and self._link.call("vehicle.getParameter", name, f"has.{device}.device") == "true"

    def replays_recording(self, name: str) -> bool:
        """Return True, and warn, if SUMO places this car by a file in every step, so that no law can drive it."""
        if is_replayed := self._has(name, "fcd-replay"):
            warnings.warn("Cars with the fcd-replay device follow their file, and no law drives them.", SetupWarning, 2)
        return is_replayed

    def add(self, name: str) -> None:
        """Note the devices of a car that a law drives from now on, and warn of one that cannot act."""
        if self._has(name, "friction"):
            self._feel_friction.add(name)
        if self._has(name, "driverstate") and self._read([name], "device.driverstate.awareness")[0] < 1:
            message = (
                "The driver state device does not make a law misjudge: it gets the true gap and speeds. "
                "For errors, set sensor.gap_noise and sensor.speed_noise."
            )
            warnings.warn(message, SetupWarning, 2)

    def remove(self, name: str) -> None:
        self._feel_friction.discard(name)

    def _read(self, names: Sequence[str], key: str) -> Floats:
        return np.array(self._link.ask(("vehicle.getParameter", names, [key] * len(names)))[0], float)

    def friction_factors(self, names: Iterable[str]) -> Floats | float:
        """Return the share of its allowed speed that SUMO lets each car drive, at the friction that it has measured."""
        if not self._feel_friction:
            return 1.0
        feels = {name: name in self._feel_friction for name in names}
        friction = self._read([name for name in feels if feels[name]], "device.friction.frictionCoefficient")
        factors = np.ones(len(feels))
        # SUMO's friction device lowers the allowed speed by this quadratic function of the friction coefficient.
        on_slippery_road = np.polyval([-0.3491, 0.8922, 0.4493], friction)
        factors[list(feels.values())] = np.where(friction < 1, on_slippery_road, 1.0)
        return factors
