"""A file in, the trajectory table out. The format is told from the content."""

from pathlib import Path

from sumo_vtg.common.files import PathLike, read_text
from sumo_vtg.errors import InputError
from sumo_vtg.readers import fcd, openacc, profile, table, ultra_av
from sumo_vtg.readers.recording import Recording, assemble
from sumo_vtg.readers.sheet import Sheet

READERS = (openacc, ultra_av, fcd, table, profile)
"""Each has NAME, `matches(columns)` and `read(sheet)`. The first that matches is used."""


def read_recording(path: PathLike, start: float | None = None, end: float | None = None) -> Recording:
    """Read and clean a recording. `start` and `end` are on the file's own clock, in s."""
    path = Path(path)
    if start is not None and end is not None and end <= start:
        raise InputError(f"The end ({end:g} s) must come after the start ({start:g} s).")
    text = read_text(path)
    try:
        if text.lstrip().startswith("<"):
            sheet = fcd.from_xml(text)
        else:
            sheet = Sheet.parse(text, lambda columns: any(reader.matches(columns) for reader in READERS))
        reader = next(reader for reader in READERS if reader.matches(sheet.columns))
        return assemble(path, reader.NAME, reader.read(sheet), start, end)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


__all__ = ["Recording", "read_recording"]
