"""The settings for reading a recording: its columns and units, a car length, and which part of it to take."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from sumo_vtg.common.files import PathLike, require_files
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.settings.base import Positive, SettingsTable

MAX_BYTES, MAX_ROWS = 10**9, 6_000_000  # the limits on a recording's size
DIMENSIONS = {
    "time": "time",
    **dict.fromkeys(("speed", "leader_speed", "relative_speed"), "speed"),
    **dict.fromkeys(("gap", "spacing", "position", "leader_position", "length"), "length"),
}
"""The physical dimension of each role whose column holds numbers."""
ROLES = (*DIMENSIONS, "vehicle", "leader", "lane", "pair")
"""All roles. A column's role says what it holds, whatever the file calls it."""
DETECTOR_ROLES = ("time", "position", "flow", "speed", "station", "lane", "lane_type", "date", "direction", "observed")
"""The roles in a table of loop detectors. The first four have units."""


def _as_pairs(value: Any) -> Any:
    """Read text of the form ``ROLE=VALUE,ROLE=VALUE`` into a dict. A value, such as a column's name, may hold a comma.

    >>> _as_pairs("time=Time, s,speed=v")
    {'time': 'Time, s', 'speed': 'v'}
    """
    if not isinstance(value, str):
        return value
    pairs = [part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", value)]
    if not all(equals for _, equals, _ in pairs):
        raise InputError(f"{value!r} is not of the form ROLE=VALUE,ROLE=VALUE, such as speed=Velocity or speed=km/h.")
    return {role.strip(): text.strip() for role, _, text in pairs}


def _only_roles(roles: tuple[str, ...]) -> AfterValidator:
    """Return a validator that refuses a dict with any key that is not among `roles`."""

    def check(pairs: dict[str, str]) -> dict[str, str]:
        if unknown := pairs.keys() - set(roles):
            role = next(iter(unknown))
            raise InputError(f"Unknown role {role!r}. {suggestion(role, roles)}")
        return pairs

    return AfterValidator(check)


class Reading(SettingsTable):
    """What a user has said about how to read a recording.

    `columns` names the file's column for a role, and `units` gives a role's unit. `length` is a car's length in m, for
    a file that has no lengths or gaps of its own. `vehicle` chooses a car, and `sheet` a workbook's sheet.
    """

    columns: Annotated[dict[str, str], BeforeValidator(_as_pairs), _only_roles(ROLES)] = {}
    units: Annotated[dict[str, str], BeforeValidator(_as_pairs), _only_roles(tuple(DIMENSIONS))] = {}
    length: Positive | None = None
    vehicle: str | None = None
    sheet: str | None = None

    def options(self) -> dict[str, Any]:
        """Return the settings that `read_recording` takes, as its keyword arguments."""
        return self.model_dump(include={"columns", "units", "length", "sheet"})


class DetectorReading(Reading):
    """What a user has said about how to read a table of loop detectors."""

    columns: Annotated[dict[str, str], BeforeValidator(_as_pairs), _only_roles(DETECTOR_ROLES)] = {}
    units: Annotated[dict[str, str], BeforeValidator(_as_pairs), _only_roles(DETECTOR_ROLES[:4])] = {}

    @property
    def has_falling_positions(self) -> bool:
        """True if the user has written ``position=-NAME``, since the positions fall in the direction of travel."""
        return self.columns.get("position", "").startswith("-")


def given(**options: Any) -> dict[str, Any]:
    """Return the options that the caller has set, which are those that are not None."""
    return {key: value for key, value in options.items() if value is not None}


def check_size(path: PathLike) -> None:
    """Raise `InputError` if the file is missing or holds more than `MAX_BYTES`, without reading all of it."""
    require_files(path)
    size = Path(path).stat().st_size
    with suppress(OSError), Path(path).open("rb") as file:
        if file.read(2) == b"\x1f\x8b":
            file.seek(-4, os.SEEK_END)  # a gzipped file ends in its uncompressed size
            size = max(size, int.from_bytes(file.read(), "little"))
    if size > MAX_BYTES:
        raise InputError(
            f"{Path(path).name} holds {size / 1e9:.1f} GB, and at most {MAX_BYTES / 1e9:g} GB is read. "
            "Split it, as by site or period."
        )
