"""Marking the controlled cars in sumo-gui."""

import math
from collections.abc import Iterable
from typing import Any

from matplotlib import colormaps

from sumo_vtg.measures.totals import GAP, SPEED
from sumo_vtg.sumo.traffic import Traffic

_LONGEST_TIME_GAP = 3.0  # s
_SHADES = 32
_MARK = (255, 0, 255, 255)


class Painter:
    """Red is slow or close, blue is fast or far. `encircle` is for roads whose other cars have colours too."""

    def __init__(self, connection: Any, by: str, encircle: bool) -> None:
        self._vehicle, self._polygon, self._by, self._encircle = connection.vehicle, connection.polygon, by, encircle
        scale = colormaps["turbo_r"]
        self._colours = [tuple(map(int, scale(0.08 + 0.8 * i / _SHADES, bytes=True))) for i in range(_SHADES + 1)]
        self._own: dict[str, tuple[int, ...]] = {}
        self._shown: dict[str, int] = {}

    def paint(self, names: Iterable[str], traffic: Traffic) -> None:
        for name in names:
            speed, gap = traffic.motion[[SPEED, GAP], traffic.index[name]]
            if self._by == "speed":
                level = speed / max(self._vehicle.getAllowedSpeed(name), 0.1)
            else:
                level = 1.0 if math.isnan(gap) else gap / max(speed, 0.1) / _LONGEST_TIME_GAP
            shade = round(min(max(level, 0.0), 1.0) * _SHADES)
            if name not in self._own:
                self._own[name] = self._vehicle.getColor(name)
                if self._encircle:
                    self._vehicle.highlight(name, _MARK)
            if self._shown.get(name) != shade:
                self._shown[name] = shade
                self._vehicle.setColor(name, self._colours[shade])

    def wipe(self, name: str, still_there: bool) -> None:
        self._shown.pop(name, None)
        own = self._own.pop(name, None)
        if own and still_there:
            self._vehicle.setColor(name, own)
            if f"{name}_hl0" in self._polygon.getIDList():  # SUMO's name for the circle
                self._polygon.remove(f"{name}_hl0")
