"""A file in, the trajectory table out. The format is told from the content."""

import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from sumo_vtg.common.files import PathLike
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.readers import fcd, highd, ngsim, openacc, table, tgsim, ultra_av
from sumo_vtg.readers.cleaning import assemble
from sumo_vtg.readers.files import open_sheet
from sumo_vtg.readers.recording import Recording
from sumo_vtg.readers.roles import usual_roles
from sumo_vtg.readers.sheet import Row, Sheet, column_key, keyed
from sumo_vtg.settings.base import validate
from sumo_vtg.settings.reading import Reading, check_size, given

READERS = (openacc, ultra_av, ngsim, highd, tgsim, fcd, table)
"""Each has NAME, `matches(columns)` and `read(sheet)`. The first that matches is used."""
_FIXED = (openacc, fcd)
"""Where a user names columns, the file is read as any table instead."""


def _is_header(reading: Reading, header: Row) -> bool:
    columns = keyed(header).keys()
    named = [role for role, name in reading.columns.items() if column_key(name) in columns]
    return any(reader.matches(columns) for reader in READERS) or table.is_enough([*usual_roles(columns), *named])


def _check_effect(sheet: Sheet) -> None:
    reading, roles = sheet.reading, sheet.used.keys() | ({"gap"} if "spacing" in sheet.used else set())
    for role in reading.units.keys() - roles:
        sheet.doubts.append(f"units.{role} has no effect: no column is used as the {role}. See --columns.")
    for role in {role for role, name in reading.columns.items() if name} - sheet.used.keys():
        sheet.doubts.append(f"columns.{role} has no effect: the other columns say that already, or leave it no use.")
    if reading.length and ("length" not in sheet.used or sheet.used["length"].unit_from != "--length"):
        sheet.doubts.append("length has no effect: the file has its own lengths or gaps, or no leader.")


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
    """Read and clean a recording. Its `table` has a row per car and sample, in SI units.

    Parameters
    ----------
    start, end
        On the file's own clock, in s.
    columns, units
        By role, such as ``{"speed": "Velocity"}`` and ``{"speed": "km/h"}``, where the file does not say.
    length
        Of a car in m, where the file has neither lengths nor gaps.
    sheet
        Of a workbook; by default the first that is understood.
    """
    path, reading = Path(path), validate(Reading, given(columns=columns, units=units, length=length, sheet=sheet))
    if start is not None and end is not None and end <= start:
        raise InputError(f"The end ({end:.15g} s) must come after the start ({start:.15g} s).")
    check_size(path)
    try:
        cells = open_sheet(path, partial(_is_header, reading), reading, progress)
        cells.reading, readers = reading, [x for x in READERS if not (reading.columns and x in _FIXED)]
        reader = next((reader for reader in readers if reader.matches(cells.columns)), table)
        raw = reader.read(cells)
        cells.cells.clear()
        _check_effect(cells)
        recording = assemble(path, reader.NAME, raw, cells, start, end)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    for doubt in recording.doubts:
        warnings.warn(f"{path.name}: {doubt}", ResultWarning, 2)
    return recording


__all__ = ["Recording", "read_recording"]
