"""Reads recorded trajectories from a file into the trajectory table. The layout is recognised from the content.

A file passes through three stages:

1. `files.open_sheet` finds the header and returns the cells as a `Sheet`.
2. The reader for its layout converts the cells to SI units and returns a `RawRecording`.
3. `cleaning.clean` puts all cars on one clock, finds their leaders and returns the `Recording`.

A column's *role* is what it means to this package, such as `speed` or `gap`. Its *key* is its name as normalised by
`sheet.column_key`.
"""

import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from sumo_vtg.common.files import PathLike
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.readers import fcd, highd, ngsim, openacc, table, tgsim, ultra_av
from sumo_vtg.readers.cleaning import clean
from sumo_vtg.readers.files import open_sheet
from sumo_vtg.readers.headerless import places_of
from sumo_vtg.readers.recording import Recording
from sumo_vtg.readers.road_users import keep_vehicles
from sumo_vtg.readers.roles import usual_roles
from sumo_vtg.readers.sheet import Row, Sheet, column_key, names_by_key
from sumo_vtg.settings.base import validate
from sumo_vtg.settings.reading import Reading, check_size, given

READERS = (openacc, ultra_av, ngsim, highd, tgsim, fcd, table)
"""The reader modules. Each has `NAME`, `matches(columns)` and `read(sheet)`. The first that matches is used."""
_FIXED_COLUMN_READERS = (openacc, fcd)
"""The readers that cannot follow `--columns`. They are skipped if the user names any column."""


def _is_header(reading: Reading, header: Row) -> bool:
    """Return whether a row is a header that some reader understands, given the columns that the user named."""
    columns = names_by_key(header).keys()
    places = places_of(reading.columns)  # a row of numbers must not pass for a header that has them as names
    named = [role for role, name in reading.columns.items() if column_key(name) in columns and role not in places]
    if any(reader.matches(columns) for reader in READERS):
        return True
    return table.has_required_roles([*usual_roles(columns), *named])


def _warn_of_unused_options(sheet: Sheet) -> None:
    """Add a warning to the sheet for each `units`, `columns` or `length` option that the reader did not use."""
    reading, roles = sheet.reading, set(sheet.sources)
    if "spacing" in roles:
        roles.add("gap")  # the unit given for the gap also applies to the spacing
    for role in reading.units.keys() - roles:
        sheet.warnings.append(f"units.{role} has no effect: no column is used as the {role}. See --columns.")
    for role in {role for role, name in reading.columns.items() if name} - sheet.sources.keys():
        sheet.warnings.append(f"columns.{role} has no effect: the other columns say that already, or leave it no use.")
    if reading.length and ("length" not in sheet.sources or sheet.sources["length"].unit_from != "--length"):
        sheet.warnings.append("length has no effect: the file has its own lengths or gaps, or no leader.")


def read_recording(
    path: PathLike,
    start: float | None = None,
    end: float | None = None,
    *,
    columns: Mapping[str, str] | str | None = None,
    units: Mapping[str, str] | str | None = None,
    length: float | None = None,
    sheet: str | None = None,
    progress: bool = False,
) -> Recording:
    """Read and clean a recording. The result's `table` has one row per car and sample, in SI units.

    Parameters
    ----------
    start, end
        The part of the file to read, in s on the file's own clock.
    columns, units
        Column names and units by role, such as ``{"speed": "Velocity"}`` and ``{"speed": "km/h"}``. They are needed
        only where the file does not make them clear. A number is a column's place, from 1.
    length
        The length of a car in m, for a file that has neither lengths nor gaps.
    sheet
        A workbook's sheet, by default the first whose header is understood; or a MATLAB file's matrix or struct.
    progress
        Whether to show a progress bar while a large text file is read.
    """
    path, reading = Path(path), validate(Reading, given(columns=columns, units=units, length=length, sheet=sheet))
    if start is not None and end is not None and end <= start:
        raise InputError(f"The end ({end:.15g} s) must come after the start ({start:.15g} s).")
    check_size(path)
    try:
        opened = open_sheet(path, partial(_is_header, reading), reading, progress)
        opened.reading = reading
        keep_vehicles(opened)
        readers = [reader for reader in READERS if not (reading.columns and reader in _FIXED_COLUMN_READERS)]
        reader = next((reader for reader in readers if reader.matches(opened.columns)), table)
        raw = reader.read(opened)
        opened.cells.clear()  # frees their memory before cleaning
        _warn_of_unused_options(opened)
        recording = clean(path, reader.NAME, raw, opened, start, end)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    for warning in recording.doubts:
        warnings.warn(f"{path.name}: {warning}", ResultWarning, 2)
    return recording


__all__ = ["Recording", "read_recording"]
