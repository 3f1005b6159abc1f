"""From a file to a sheet: delimited text however it was saved, workbooks and Parquet."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from sumo_vtg.common.files import read_bytes, to_text
from sumo_vtg.common.progress import tracked
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.readers import fcd, ngsim
from sumo_vtg.readers.roles import listed, not_understood
from sumo_vtg.readers.sheet import Row, Sheet, is_number, keyed
from sumo_vtg.readers.units import is_unit
from sumo_vtg.settings.reading import MOST_ROWS, Reading

IsHeader = Callable[[Row], bool]
_DELIMITERS = ",;\t| "
_LINES_ABOVE_HEADER = 50
_SHOW_PROGRESS_FROM = 200_000  # rows
_BINARY = {
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"\x89HDF": "an HDF5 file",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x93NUMPY": "a NumPy array",
    rb"ARROW1": "an Arrow or Feather file",
    rb"SQLite format": "an SQLite database",
    rb"#ROSBAG|\x89MCAP": "a ROS bag",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar": "a compressed archive",
}


def open_sheet(path: Path, is_header: IsHeader, reading: Reading, progress: bool) -> Sheet:
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _from_workbook(data, is_header, reading)
    if reading.sheet:
        raise InputError("--sheet is for workbooks, and this is none.")
    if data.startswith(b"PAR1"):
        return _from_parquet(data, is_header, reading)
    kind = next((kind for mark, kind in _BINARY.items() if re.match(mark, data)), "")
    if (
        kind
        or b"\0\0\0\0" in data[:4096]
        or len(re.findall(rb"[\x01-\x08\x0e-\x1a]", data[:4096].replace(b"\0", b""))) > 200
    ):
        raise InputError(f"this is {kind or 'a binary file'}, not a table. Export it as CSV.")
    text = to_text(data, path)
    if text[:1000].lstrip().startswith("<"):
        return fcd.from_xml(text)
    if text[:1000].lstrip().startswith(("{", "[{")):
        raise InputError("this is JSON, not a table. Export it as CSV.")
    count, data = text.count("\n"), text.encode()
    del text
    _check_rows(count)
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
    return _from_text(tracked(lines, "Reading", count, progress and count > _SHOW_PROGRESS_FROM), is_header, reading)


def _check_rows(count: int) -> None:
    if count > MOST_ROWS:
        raise InputError(f"it has {count:,} rows, and at most {MOST_ROWS:,} are read. Split it, as by site or period.")


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        yield from map(str.split, lines)
        return
    try:
        yield from csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"this is not a table: {error}.") from None


def _header_cells(line: str, delimiter: str) -> Row:
    # The EPA's header reads "Test Time, secs Target Speed, mph", whatever parts its rows.
    if delimiter in "\t " and (epa := re.fullmatch(r"(?i)\s*([^,\t]*time,\s*\w+)\s+([^,\t]*speed,\s*\S+)\s*", line)):
        return list(epa.groups())
    if delimiter == " ":
        return re.split(r"\s+(?![(\[])" if "\t" not in line else r"\s*\t\s*", line.strip().lstrip("#%").strip())
    return next(_split([line.lstrip("#%")], delimiter), [])


def _likeliest_header(candidates: Iterable[tuple[Row, Row]]) -> Row:
    """Of lines with the one below each: the widest that is words over numbers."""
    headers = [
        row for row, below in candidates if len(row) > 1 and not any(map(is_number, row)) and any(map(is_number, below))
    ]
    if not headers:
        raise InputError("no known header: no line names the columns. Add one, such as time,speed,leader_speed,gap.")
    return max(headers, key=len)


def _is_parted_by(delimiter: str, header: Row, below: Row) -> bool:
    if delimiter == " ":  # a title may hold the words "time" and "speed"
        return len(header) == len(below) > 1 and any(is_number(cell) or is_unit(cell) for cell in below)
    return len(header) > 1 and not (len(below) == 1 and len(below[0].split()) > 1)


def _from_text(lines: Iterator[str], is_header: IsHeader, reading: Reading) -> Sheet:
    top = list(islice(lines, _LINES_ABOVE_HEADER + 1))
    filled, candidates = [(k, line[:50_000]) for k, line in enumerate(top) if line.strip(_DELIMITERS + "\n")], []

    def sheet(header: Row, at: int, delimiter: str) -> Sheet:
        rows = enumerate(_split((line for part in (top[at + 1 :], lines) for line in part), delimiter), at + 2)
        above = list(_split(top[: max(at, 0)], delimiter))
        return Sheet.under(header, rows, above=above, decimal_comma=delimiter != ",")

    for (at, line), (_, next_line) in pairwise([*filled, (0, "")]):
        for delimiter in _DELIMITERS:
            header, below = _header_cells(line, delimiter), next(_split([next_line], delimiter), [])
            if _is_parted_by(delimiter, header, below):
                if is_header(header):
                    return sheet(header, at, delimiter)
                candidates.append((header, below))
    if filled and (header := ngsim.header_for(filled[0][1].split())):
        return sheet(header, -1, " ")
    raise not_understood(keyed(_likeliest_header(candidates)), reading.columns)


def _from_workbook(data: bytes, is_header: IsHeader, reading: Reading) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if reading.sheet and reading.sheet not in book.sheet_names:
            raise InputError(f"there is no sheet {reading.sheet!r}. {suggestion(reading.sheet, book.sheet_names)}")
        pages = {
            name: book.get_sheet_by_name(name) for name in ([reading.sheet] if reading.sheet else book.sheet_names)
        }
    except CalamineError:
        kind = "a zip archive" if data.startswith(b"PK") else "an Office document"
        raise InputError(f"this is {kind}, or a workbook that is locked or damaged. Give the table itself.") from None
    tops = {name: list(map(_as_text, page.to_python(False, _LINES_ABOVE_HEADER))) for name, page in pages.items()}
    found = [(name, at) for name, top in tops.items() for at in [k for k, row in enumerate(top) if is_header(row)][:1]]
    if not found:
        candidates = (pair for top in tops.values() for pair in pairwise(top))
        raise not_understood(keyed(_likeliest_header(candidates)), reading.columns)
    (name, at), *others = found
    rows = enumerate(map(_as_text, pages[name].to_python(False)[at + 1 :]), at + 2)
    sheet = Sheet.under(tops[name][at], rows, above=tops[name][:at])
    if others:
        sheet.doubts.append(f"The sheet {name!r} is read. For {listed([repr(x) for x, _ in others])}, use --sheet.")
    return sheet


def _as_text(cells: Sequence[object]) -> Row:
    return [str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell) for cell in cells]


def _from_parquet(data: bytes, is_header: IsHeader, reading: Reading) -> Sheet:
    try:
        table = pd.read_parquet(io.BytesIO(data))
    except ImportError:
        raise InputError("this is a Parquet file. To read it, run `pip install fastparquet`.") from None
    except Exception as error:
        raise InputError(f"this Parquet file cannot be read: {error}.") from None
    with suppress(ValueError):  # an index may repeat a column
        table = table.reset_index(drop=not any(table.index.names))
    _check_rows(len(table))
    names = keyed(header := list(map(str, table.columns)))
    if not is_header(header):
        raise not_understood(names, reading.columns)
    cells = {key: column.to_numpy() for key, (_, column) in zip(names, table.items(), strict=True)}
    return Sheet(
        names, {key: x.astype(str) if x.dtype.kind == "M" else x for key, x in cells.items()}, np.arange(len(table)) + 1
    )
