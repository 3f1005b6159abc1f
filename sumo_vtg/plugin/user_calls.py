"""What the plugin does when a user's own TraCI calls touch its cars."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from sumo_vtg.errors import ResultWarning
from sumo_vtg.plugin.controlled import ControlledVehicles
from sumo_vtg.plugin.private_types import TypeState
from sumo_vtg.plugin.twinning import TYPE_VALUES
from sumo_vtg.sumo.watching import Handler

UserCall = Callable[[], Any]
"""Makes the user's call, and returns its answer."""


class UserCalls:
    """The handlers of a user's calls. Each makes the call first, so that one which SUMO refuses changes nothing."""

    def __init__(self, controlled: ControlledVehicles) -> None:
        self._controlled, self._link, self._traffic = controlled, controlled.link, controlled.traffic
        self._types, self._driver = controlled.types, controlled.driver

    def handlers(self) -> dict[str, Handler]:
        """Return the handler of each TraCI function, by its dotted name."""
        on_cars, on_types = (*TYPE_VALUES, "SpeedFactor"), (*TYPE_VALUES, "Color", "Impatience")
        return {
            "vehicle.setSpeed": self._set_speed,
            "vehicle.slowDown": self._command_for_a_while,
            "vehicle.setAcceleration": self._command_for_a_while,
            "vehicle.moveToXY": self._place,
            "vehicle.setSpeedMode": self._set_speed_mode,
            "vehicle.setPreviousSpeed": self._set_previous_speed,
            "vehicle.setType": self._set_type,
            "vehicle.getTypeID": self._get_type,
            "vehicle.remove": self._remove,
            "vehicle.addSubscriptionFilterVType": self._filter_by_type,
            "vehicletype.setParameter": self._set_parameter,
            **{f"vehicle.set{key}": partial(self._set_on_car, key) for key in on_cars},
            **{f"vehicletype.set{key}": partial(self._set_on_type, key) for key in on_types},
            "simulation.saveState": self._save_state,
        }

    def _note_command(self, name: str, until: float) -> None:
        self._controlled.user_commands[name] = until
        if name in self._driver.rows:
            self._driver.leave_to_user(name, until)

    def _set_speed(self, call: UserCall, name: str, speed: float) -> None:
        call()
        self._note_command(name, math.inf if float(speed) >= 0 else -math.inf)

    def _command_for_a_while(self, call: UserCall, name: str, _: float, duration: float) -> None:
        call()
        self._note_command(name, self._link.call("simulation.getTime") + float(duration))

    def _place(self, call: UserCall, name: str, *_: Any) -> None:
        """Leave the coming step to the user. Under a standing command, a placed car would have that for its speed."""
        call()
        now = self._link.call("simulation.getTime")
        if self._controlled.user_commands.get(name, -math.inf) < now - 1e-6:
            if name in self._driver.rows:
                self._link.tell("vehicle.setSpeed", [name], [-1.0])
            self._note_command(name, now)

    def _tell_driver(self, name: str) -> None:
        if name in self._driver.rows:
            self._driver.adapt_to_change(name)

    def _set_speed_mode(self, call: UserCall, name: str, mode: int) -> None:
        call()
        if (state := self._types.cars.get(name)) and (state.speed_mode, state.is_unguarded) != (mode, False):
            state.speed_mode, state.is_unguarded = int(mode), False
            self._tell_driver(name)

    def _set_previous_speed(self, call: UserCall, name: str, speed: float, *_: float) -> None:
        call()
        if name in self._traffic.index:
            self._traffic.note_speed(name, float(speed))
            self._tell_driver(name)

    def _set_type(self, call: UserCall, name: str, vtype: str) -> None:
        call()
        if (state := self._types.cars.get(name)) and vtype != state.private_type:
            self._controlled.release(name, still_there=True)
            self._controlled.decide([name])
            self._driver.catch_up(name)

    def _get_type(self, call: UserCall, name: str) -> str:
        """Return the type that the car would have without the plugin, whose private types come and go."""
        found, state = call(), self._types.cars.get(name)
        return state.type if state and found == state.private_type and not state.is_private else found

    def _filter_by_type(self, call: UserCall, *_: Any) -> None:
        call()
        message = "addSubscriptionFilterVType misses the cars that a law drives. Filter by class, or by getTypeID."
        warnings.warn(message, ResultWarning, 5)

    def _set_parameter(self, call: UserCall, vtype: str, key: str, value: str) -> None:
        call()
        for twins in self._types.twins.values():
            twins.set_parameter(vtype, key, value)
        for state in self._present_cars()[1].values():
            if vtype == state.type and not state.is_private:
                self._link.call("vehicletype.setParameter", state.private_type, key, value)

    def _remove(self, call: UserCall, name: str, *_: int) -> None:
        call()
        self._traffic.note_removal(name)
        self._controlled.user_commands.pop(name, None)
        if name in self._controlled.laws:
            self._controlled.release(name, still_there=False)
            self._driver.regroup()

    def _note_value(self, name: str, key: str) -> None:
        self._types.note_user_value(name, key)
        self._tell_driver(name)

    def _set_on_car(self, key: str, call: UserCall, name: str, *_: Any) -> None:
        call()
        if state := self._types.cars.get(name):
            state.is_private |= key != "SpeedFactor"
            self._note_value(name, key)
        if name in self._traffic.index:
            self._tell_traffic(key, [name])

    def _tell_traffic(self, key: str, names: list[str]) -> None:
        """React to a new value that matters whether or not these cars are controlled."""
        if key in ("MinGap", "ApparentDecel"):
            self._traffic.read_type_values(names)
        elif key == "VehicleClass":
            self._controlled.undecided.update(names)

    def _present_cars(self) -> tuple[list[str], dict[str, TypeState]]:
        """Return the cars that are still driving, and the states of those that still have their private type.

        SUMO is asked, because a user's listener can run before the plugin has observed the step.
        """
        names = [name for name in self._link.call("vehicle.getIDList") if name in self._traffic.index]
        states = {name: self._types.cars[name] for name in names if name in self._types.cars}
        types = dict(zip(states, *self._link.ask(("vehicle.getTypeID", list(states))), strict=True))
        return names, {name: state for name, state in states.items() if types[name] == state.private_type}

    def _set_on_type(self, key: str, call: UserCall, vtype: str, value: Any, *_: Any) -> None:
        """Pass a change of a shared type on to the cars that would still have that type without the plugin."""
        call()
        names, states = self._present_cars()
        for name, state in states.items():
            if vtype == state.private_type:
                state.is_private = True
                self._note_value(name, key)
            elif vtype == state.type and not state.is_private:
                self._link.call(f"vehicletype.set{key}", state.private_type, value)
                self._note_value(name, key)
        self._tell_traffic(key, names)

    def _save_state(self, call: UserCall, *_: str) -> None:
        """Save the state with the cars' own types, so that it can be loaded with no plugin."""
        states = self._present_cars()[1]
        for name in states:
            self._types.restore_type(name)
        self._link.flush()
        try:
            call()
        finally:
            for name in states:
                self._types.apply_type(name)
