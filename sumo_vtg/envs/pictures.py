"""Pictures of the two tasks, as arrays of RGB pixels."""

import math

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from sumo_vtg.common.compiled import Floats
from sumo_vtg.settings.schema import CAR_LENGTH

_ROAD, _AGENT, _LEADER, _TEXT = (225, 225, 225), (0, 90, 200), (0, 0, 0), (40, 40, 40)
_SLOW, _FAST = np.array([200, 40, 30]), np.array([40, 160, 90])


def _colour(place: int, speed: float, fast_speed: float) -> tuple[int, ...]:
    """Return blue for the agent. A human goes from red at rest to green at `fast_speed`."""
    return _AGENT if place == 0 else tuple(map(int, _SLOW + (_FAST - _SLOW) * min(speed / fast_speed, 1.0)))


def _caption(speeds: Floats, gaps: Floats) -> str:
    gap = f"a gap of {gaps[0]:.1f} m" if math.isfinite(gaps[0]) else "no leader in range"
    agent = f"The agent is blue: {speeds[0]:.1f} m/s, with {gap}."
    return f"{agent}\nHumans are red when slow. Mean speed: {speeds.mean():.1f} m/s."


def _fronts(gaps: Floats) -> Floats:
    """Return where each car's front is, in m from the agent's."""
    return -np.cumsum(np.append(0.0, gaps[1:] + CAR_LENGTH))


def ring_picture(length: float, distance: float, speeds: Floats, gaps: Floats) -> NDArray[np.uint8]:
    """Draw a ring of `length` m, on which cars drive clockwise. The arrays begin with the agent."""
    image = Image.new("RGB", (480, 480), "white")
    draw, box = ImageDraw.Draw(image), (20, 20, 460, 460)
    draw.ellipse(box, outline=_ROAD, width=16)
    for place, front in enumerate((distance + _fronts(gaps)).tolist()):
        if math.isfinite(front):
            angles = 360 * (front - CAR_LENGTH) / length, 360 * front / length
            draw.arc(box, *angles, fill=_colour(place, speeds[place], 8.0), width=16)
    draw.multiline_text((240, 240), _caption(speeds, gaps), _TEXT, anchor="mm", align="center", font_size=15)
    return np.array(image)


def platoon_picture(distance: float, speeds: Floats, gaps: Floats) -> NDArray[np.uint8]:
    """Draw 400 m of a straight lane around the agent, with a mark every 20 m. The arrays begin with the agent."""
    image = Image.new("RGB", (960, 128), "white")
    draw, pixels_per_metre, agent_at = ImageDraw.Draw(image), 2.4, 600
    draw.rectangle((0, 76, 960, 100), _ROAD)
    for mark in np.arange(-260, 180, 20) - distance % 20:
        draw.line([(agent_at + mark * pixels_per_metre, y) for y in (102, 108)], _TEXT)
    colours = [_LEADER, *(_colour(place, speed, 30.0) for place, speed in enumerate(speeds))]
    for front, colour in zip([gaps[0] + CAR_LENGTH, *_fronts(gaps)], colours, strict=True):
        if math.isfinite(front):
            right = agent_at + front * pixels_per_metre
            draw.rectangle((right - CAR_LENGTH * pixels_per_metre, 83, right, 93), colour)
    draw.multiline_text((12, 14), _caption(speeds, gaps), _TEXT, font_size=15)
    return np.array(image)
