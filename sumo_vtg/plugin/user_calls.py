"""What the plugin does when a user's own TraCI calls touch its cars."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from sumo_vtg.errors import ResultWarning
from sumo_vtg.plugin.custody import Custody
from sumo_vtg.plugin.handover import Hold
from sumo_vtg.plugin.twinning import BODY
from sumo_vtg.sumo.watching import Handler

Call = Callable[[], Any]


class UserCalls:
    """A handler makes the user's call first, so that one which SUMO refuses changes nothing."""

    def __init__(self, custody: Custody) -> None:
        self._custody, self._link, self._traffic = custody, custody.link, custody.traffic
        self._handover, self._driver = custody.handover, custody.driver

    def handlers(self) -> dict[str, Handler]:
        return {
            "vehicle.setSpeed": self._set_speed,
            "vehicle.slowDown": self._command_for_a_while,
            "vehicle.setAcceleration": self._command_for_a_while,
            "vehicle.setSpeedMode": self._set_speed_mode,
            "vehicle.setPreviousSpeed": self._set_previous_speed,
            "vehicle.setType": self._set_type,
            "vehicle.getTypeID": self._get_type,
            "vehicle.remove": self._remove,
            "vehicle.addSubscriptionFilterVType": self._filter_by_type,
            "vehicletype.setParameter": self._set_parameter,
            **{f"vehicle.set{key}": partial(self._set_on_car, key) for key in (*BODY, "SpeedFactor")},
            **{f"vehicletype.set{key}": partial(self._set_on_type, key) for key in (*BODY, "Color", "Impatience")},
            "simulation.saveState": self._save_state,
        }

    def _command(self, name: str, until: float) -> None:
        self._custody.user_commands[name] = until
        if name in self._driver.rows:
            self._driver.leave_to_user(name, until)

    def _set_speed(self, call: Call, name: str, speed: float) -> None:
        call()
        self._command(name, math.inf if float(speed) >= 0 else -math.inf)

    def _command_for_a_while(self, call: Call, name: str, _: float, duration: float) -> None:
        call()
        self._command(name, self._link.call("simulation.getTime") + float(duration))

    def _reconsider(self, name: str) -> None:
        if name in self._driver.rows:
            self._driver.reconsider(name)

    def _set_speed_mode(self, call: Call, name: str, mode: int) -> None:
        call()
        if (hold := self._handover.holds.get(name)) and (hold.mode, hold.is_unguarded) != (mode, False):
            hold.mode, hold.is_unguarded = int(mode), False
            self._reconsider(name)

    def _set_previous_speed(self, call: Call, name: str, speed: float, *_: float) -> None:
        call()
        if name in self._traffic.index:
            self._traffic.set_speed(name, float(speed))
            self._reconsider(name)

    def _set_type(self, call: Call, name: str, vtype: str) -> None:
        call()
        if (hold := self._handover.holds.get(name)) and vtype != hold.worn:
            self._custody.let_go(name, still_there=True)
            self._custody.decide([name])
            self._driver.drive_newcomer(name)

    def _get_type(self, call: Call, name: str) -> str:
        """The plugin's private types come and go, so a user gets the name that the car would have without them."""
        found, hold = call(), self._handover.holds.get(name)
        return hold.type if hold and found == hold.worn and not hold.is_private else found

    def _filter_by_type(self, call: Call, *_: Any) -> None:
        call()
        message = "addSubscriptionFilterVType misses the cars that a law drives. Filter by class, or by getTypeID."
        warnings.warn(message, ResultWarning, 5)

    def _set_parameter(self, call: Call, vtype: str, key: str, value: str) -> None:
        call()
        for twins in self._handover.twins.values():
            twins.set_parameter(vtype, key, value)
        for hold in self._present()[1].values():
            if vtype == hold.type and not hold.is_private:
                self._link.call("vehicletype.setParameter", hold.worn, key, value)

    def _remove(self, call: Call, name: str, *_: int) -> None:
        call()
        self._traffic.note_removal(name)
        self._custody.user_commands.pop(name, None)
        if name in self._custody.held:
            self._custody.let_go(name, still_there=False)
            self._driver.line_up()

    def _heed(self, name: str, key: str) -> None:
        self._handover.heed(name, key)
        self._reconsider(name)

    def _set_on_car(self, key: str, call: Call, name: str, *_: Any) -> None:
        call()
        if hold := self._handover.holds.get(name):
            hold.is_private |= key != "SpeedFactor"
            self._heed(name, key)
        if name in self._traffic.index:
            self._notice(key, [name])

    def _notice(self, key: str, names: list[str]) -> None:
        if key in ("MinGap", "ApparentDecel"):
            self._traffic.read_bodies(names)
        elif key == "VehicleClass":
            self._custody.undecided.update(names)

    def _present(self) -> tuple[list[str], dict[str, Hold]]:
        """The cars, and the holds on them. A user's listener can run before the plugin has seen the step."""
        names = [name for name in self._link.call("vehicle.getIDList") if name in self._traffic.index]
        holds = {name: self._handover.holds[name] for name in names if name in self._handover.holds}
        (types,) = self._link.ask(("vehicle.getTypeID", list(holds)))
        return names, {name: hold for (name, hold), worn in zip(holds.items(), types, strict=True) if worn == hold.worn}

    def _set_on_type(self, key: str, call: Call, vtype: str, value: Any, *_: Any) -> None:
        """A change to a shared type reaches the cars that would still have it without the plugin."""
        call()
        names, holds = self._present()
        for name, hold in holds.items():
            if vtype == hold.worn:
                hold.is_private = True
                self._heed(name, key)
            elif vtype == hold.type and not hold.is_private:
                self._link.call(f"vehicletype.set{key}", hold.worn, value)
                self._heed(name, key)
        self._notice(key, names)

    def _save_state(self, call: Call, *_: str) -> None:
        """The state gets the cars' own types, so that it can be loaded with no plugin."""
        holds = self._present()[1]
        for name in holds:
            self._handover.undress(name)
        self._link.flush()
        try:
            call()
        finally:
            for name in holds:
                self._handover.dress(name)
