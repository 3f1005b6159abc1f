"""Marking the controlled cars in sumo-gui."""

import numpy as np

from sumo_vtg.measures.totals import GAP, SPEED
from sumo_vtg.plugin.traffic import Traffic
from sumo_vtg.sumo.link import Link

_LONGEST_TIME_GAP = 3.0  # s
_SHADES = 32
_MARK = (255, 0, 255, 255)


class Painter:
    """Colours cars by "speed" or "time_gap": red is slow or close, and blue is fast or far.

    With `encircle` they are circled too, which is for roads whose other cars have colours of their own.
    """

    def __init__(self, link: Link, by: str, encircle: bool) -> None:
        from matplotlib import colormaps

        self._link, self._by, self._encircle = link, by, encircle
        scale = colormaps["turbo_r"]
        self._colours = [tuple(map(int, scale(0.08 + 0.8 * i / _SHADES, bytes=True))) for i in range(_SHADES + 1)]
        self._own: dict[str, tuple[int, ...]] = {}
        self._shown: dict[str, int] = {}

    def paint(self, names: list[str], traffic: Traffic) -> None:
        link = self._link
        speeds, gaps = traffic.motion[[SPEED, GAP]][:, [traffic.index[name] for name in names]]
        if self._by == "speed":
            levels = speeds / np.maximum(link.ask(("vehicle.getAllowedSpeed", names))[0], 0.1)
        else:
            levels = np.nan_to_num(gaps / np.maximum(speeds, 0.1) / _LONGEST_TIME_GAP, nan=1.0)
        for name, shade in zip(names, (levels.clip(0, 1) * _SHADES).round().astype(int).tolist(), strict=True):
            if name not in self._own:
                self._own[name] = link.call("vehicle.getColor", name)
                if self._encircle:
                    link.call("vehicle.highlight", name, _MARK)
            if self._shown.get(name) != shade:
                self._shown[name] = shade
                link.tell("vehicle.setColor", [name], [self._colours[shade]])

    def restore(self, name: str, still_there: bool) -> None:
        """Forget a car. If it is `still_there` in SUMO, give it its own colour back."""
        self._shown.pop(name, None)
        own = self._own.pop(name, None)
        if own and still_there:
            self._link.tell("vehicle.setColor", [name], [own])
            if f"{name}_hl0" in self._link.call("polygon.getIDList"):  # SUMO's name for the circle
                self._link.call("polygon.remove", f"{name}_hl0")
