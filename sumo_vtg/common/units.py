"""Recognises units of length, time, speed and acceleration in their many spellings, and converts them to SI."""

import re
from itertools import product


def _spellings(*groups: tuple[float, str]) -> dict[str, float]:
    """Return the SI factor for each spelling and its plural. A group is a factor and its space-separated names."""
    singular = {name: factor for factor, names in groups for name in names.split()}
    return singular | {f"{name}s": factor for name, factor in singular.items() if len(name) > 2}


_LENGTHS = _spellings(
    (1, "m meter metre"),
    (1000, "km kilometer kilometre"),
    (0.01, "cm centimeter centimetre"),
    (0.001, "mm millimeter millimetre"),
    (0.3048, "ft feet foot"),
    (0.9144, "yd yard"),
    (1609.344, "mi mile"),
)
_TIMES = _spellings(
    (1, "s sec second"),
    (60, "min minute"),
    (3600, "h hr hrs hour"),
    (1e-3, "ms msec milli millisec millisecond"),
    (1e-6, "us μs usec microsecond"),
    (1e-9, "ns nsec nanosecond"),
)
_SPEEDS = {
    form.format(length, time): metres / seconds
    for (length, metres), (time, seconds) in product(_LENGTHS.items(), _TIMES.items())
    for form in ("{}/{}", "{}{}", "{}p{}", "{}per{}", "{}{}-1")
    if seconds in (1, 3600) and (metres, seconds) != (1, 3600)  # "m/h" may be miles
} | {"mph": 0.44704, "kph": 1 / 3.6, "fps": 0.3048, **dict.fromkeys(("kn", "kt", "knot", "knots"), 1852 / 3600)}
_ACCELERATIONS = {
    **{f"{length}{per}": metres for length, metres in _LENGTHS.items() for per in ("/s2", "/s²", "s-2", "ps2")},
    **{f"{speed}/s": factor for speed, factor in _SPEEDS.items()},
    "g": 9.80665,
}
_FACTORS = {"length": _LENGTHS, "time": _TIMES, "speed": _SPEEDS, "acceleration": _ACCELERATIONS}
COMMON_UNITS = {"length": ("m", "ft"), "time": ("s", "ms"), "speed": ("m/s", "km/h", "mph", "ft/s")}
"""The units that messages suggest for each dimension. The SI unit comes first, and is assumed if none is given."""


def si_factor(unit: str, dimension: str) -> float | None:
    """Return the factor that converts a value in `unit` to SI, or None if that is no known unit of `dimension`.

    `dimension` is "length", "time", "speed" or "acceleration". A count of frames has its frame rate as its unit.

    >>> si_factor("Miles per hour", "speed"), si_factor("m·s⁻¹", "speed")
    (0.44704, 1.0)
    >>> si_factor("25 Hz", "time"), si_factor("s", "speed")
    (0.04, None)
    >>> si_factor("m/s^2", "acceleration"), si_factor("m.s-2", "acceleration"), si_factor("ft/s²", "acceleration")
    (1, 1, 0.3048)
    """
    text = re.sub(r"[\s_^·*()\[\]{}]+|\.(?!\d)|-(?![12])", "", unit.casefold().replace("⁻¹", "-1").replace("−", "-"))
    if dimension == "time" and (rate := re.fullmatch(r"([1-9]\d*(?:\.\d+)?)(?:hz|fps)", text)):
        return 1 / float(rate[1])
    return _FACTORS[dimension].get(text)


def is_unit(text: str) -> bool:
    """Return whether the text is a known unit of length, time or speed."""
    return any(si_factor(text, dimension) for dimension in COMMON_UNITS)


def unit_in_name(name: str, dimension: str) -> bool:
    """Return whether a column's name ends in a unit of `dimension`, with or without brackets."""
    return bool(unit_at_end(re.sub(r"\s*[(\[]([^(\[]*)[)\]]$", r" \1", name.strip()), dimension))


def unit_at_end(name: str, dimension: str) -> str:
    """Return the unit of `dimension` that forms the last words of a column's name, or "" if there is none.

    >>> [unit_at_end(name, "speed") for name in ("v_km_h", "Target Speed, mph", "cycMps", "items")]
    ['km_h', 'mph', 'Mps', '']
    """
    starts = (match.end() for match in re.finditer(r"^|[\s_,/.:-]+|(?<=[a-z0-9])(?=[A-Z])", name))
    return next(
        (name[start:] for start in starts if si_factor(name[start:], dimension) and name[start:] != name[:1]), ""
    )
