"""What a user can say about a recording: its columns and units, a car length, and which part to take."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from sumo_vtg.common.files import PathLike, require_files
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.settings.base import Positive, SettingsTable

MOST_BYTES, MOST_ROWS = 10**9, 6_000_000
DIMENSIONS = {
    "time": "time",
    **dict.fromkeys(("speed", "leader_speed", "relative_speed"), "speed"),
    **dict.fromkeys(("gap", "spacing", "position", "leader_position", "length"), "length"),
}
"""The roles of columns that hold numbers."""
ROLES = (*DIMENSIONS, "vehicle", "leader", "lane", "pair")


def _as_pairs(value: Any) -> Any:
    """A column's name may hold a comma.

    >>> _as_pairs("time=Time, s,speed=v")
    {'time': 'Time, s', 'speed': 'v'}
    """
    if not isinstance(value, str):
        return value
    pairs = [part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", value)]
    if not all(equals for _, equals, _ in pairs):
        raise InputError(f"{value!r} is not of the form ROLE=VALUE,ROLE=VALUE, such as speed=Velocity or speed=km/h.")
    return {role.strip(): text.strip() for role, _, text in pairs}


def _by_role(roles: tuple[str, ...]) -> AfterValidator:
    def check(pairs: dict[str, str]) -> dict[str, str]:
        for role in pairs.keys() - set(roles):
            raise InputError(f"Unknown role {role!r}. {suggestion(role, roles)}")
        return pairs

    return AfterValidator(check)


class Reading(SettingsTable):
    columns: Annotated[dict[str, str], BeforeValidator(_as_pairs), _by_role(ROLES)] = {}
    units: Annotated[dict[str, str], BeforeValidator(_as_pairs), _by_role(tuple(DIMENSIONS))] = {}
    length: Positive | None = None
    vehicle: str | None = None
    sheet: str | None = None

    def options(self) -> dict[str, Any]:
        """As the arguments of `read_recording`."""
        return self.model_dump(include={"columns", "units", "length", "sheet"})


def given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def check_size(path: PathLike) -> None:
    """Before the file is read. A gzipped one ends in its size."""
    require_files(path)
    size = Path(path).stat().st_size
    with suppress(OSError), Path(path).open("rb") as file:
        if file.read(2) == b"\x1f\x8b":
            file.seek(-4, os.SEEK_END)
            size = max(size, int.from_bytes(file.read(), "little"))
    if size > MOST_BYTES:
        raise InputError(
            f"{Path(path).name} holds {size / 1e9:.1f} GB, and at most {MOST_BYTES / 1e9:g} GB is read. "
            "Split it, as by site or period."
        )
