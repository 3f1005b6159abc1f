"""Opens a file as a `Sheet`. It may be delimited text, a workbook, Parquet, MATLAB, or SUMO's FCD output in XML."""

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
from sumo_vtg.common.units import is_unit
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.readers import fcd, ngsim
from sumo_vtg.readers.headerless import Block, find_block, no_header_error, numbered_header, places_of
from sumo_vtg.readers.hints import unknown_header_error
from sumo_vtg.readers.matlab import read_matlab
from sumo_vtg.readers.roles import join_names
from sumo_vtg.readers.sheet import Row, Sheet, is_number, names_by_key
from sumo_vtg.settings.reading import MAX_ROWS, Reading

IsHeader = Callable[[Row], bool]
"""A function that tells whether a row is a header that can be understood."""
_DELIMITERS = ",;\t| "
_LINES_ABOVE_HEADER = 50
_SHOW_PROGRESS_FROM = 200_000  # rows
_BINARY_SIGNATURES = {
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"\x89HDF": "an HDF5 file",
    rb"\x93NUMPY": "a NumPy array",
    rb"ARROW1": "an Arrow or Feather file",
    rb"SQLite format": "an SQLite database",
    rb"#ROSBAG|\x89MCAP": "a ROS bag",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar": "a compressed archive",
}
"""Patterns for the first bytes of files that cannot be read, and what the error message calls each kind."""


def open_sheet(path: Path, is_header: IsHeader, reading: Reading, progress: bool) -> Sheet:
    """Return a file's header and cells. The kind of file is recognised from its content, not from its name."""
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):  # a zip archive (.xlsx, .ods) or an .xls file
        return _from_workbook(data, is_header, reading)
    if re.match(rb"MATLAB \d", data) or (path.suffix.lower() == ".mat" and b"\0" in data[:20]):  # version 4 has no mark
        return _from_matlab(data, is_header, reading)
    if reading.sheet:
        raise InputError("--sheet is for workbooks and MATLAB files, and this is neither.")
    if data.startswith(b"PAR1"):
        return _from_parquet(data, is_header, reading)
    kind = next((kind for mark, kind in _BINARY_SIGNATURES.items() if re.match(mark, data)), "")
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
    del text  # only one copy of a large file is kept in memory
    _check_row_count(count)
    lines = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
    return _from_text(tracked(lines, "Reading", count, progress and count > _SHOW_PROGRESS_FROM), is_header, reading)


def _check_row_count(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"it has {count:,} rows, and at most {MAX_ROWS:,} are read. Split it, as by site or period.")


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Split lines into cells. A space as the delimiter stands for any run of white space."""
    if delimiter == " ":
        yield from map(str.split, lines)
        return
    try:
        yield from csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"this is not a table: {error}.") from None


def _header_cells(line: str, delimiter: str) -> Row:
    """Split a possible header into column names. It may start with a comment mark, and have units in brackets."""
    # The EPA's header reads "Test Time, secs Target Speed, mph", whether tabs or spaces separate the cells below.
    if delimiter in "\t " and (epa := re.fullmatch(r"(?i)\s*([^,\t]*time,\s*\w+)\s+([^,\t]*speed,\s*\S+)\s*", line)):
        return list(epa.groups())
    if delimiter == " ":
        return re.split(r"\s+(?![(\[])" if "\t" not in line else r"\s*\t\s*", line.strip().lstrip("#%").strip())
    return next(_split([line.lstrip("#%")], delimiter), [])


def _likeliest_header(candidates: Iterable[tuple[Row, Row]]) -> Row:
    """Guess which line was meant as the header, so that an error message can list its columns.

    Each candidate is a row and the row below it. The widest row without numbers that stands above numbers is taken.
    """
    headers = [
        row for row, below in candidates if len(row) > 1 and not any(map(is_number, row)) and any(map(is_number, below))
    ]
    if not headers:
        raise InputError("no known header, and no table of numbers. A header may be time,speed,leader_speed,gap.")
    return max(headers, key=len)


def _header_by_place(rows: Sequence[Row], block: Block, reading: Reading) -> tuple[Row, int]:
    """Return the names for a table with no known header, and the index of its last row that is no data.

    Such a table is read only if it is NGSIM's, or if the user has given columns by their numbers.
    """
    if block.header_at is None and (header := ngsim.header_for([x.strip() for x in rows[block.start] if x.strip()])):
        return header, block.start - 1
    if places_of(reading.columns):
        return block.header(rows), block.start - 1 if block.header_at is None else block.header_at
    if block.header_at is None:
        raise no_header_error(rows[block.start])
    raise unknown_header_error(names_by_key(block.header(rows)), reading.columns)


def _note_skipped_rows(sheet: Sheet, rows: Sequence[Row], block: Block) -> Sheet:
    """Say which of a file's first rows were not taken as data, since with no known header that was a guess."""
    if block.header_at is not None and all(is_number(x) or not x.strip() for x in rows[block.header_at]):
        sheet.warnings.append(
            f"Line {block.header_at + 1} counts the columns from 0, so --columns takes those as names."
        )
    elif block.header_at is not None and any(map(is_number, rows[block.header_at])):
        sheet.notes.append(f"Line {block.header_at + 1} is taken as the header.")
    elif block.header_at is None and any(cell.strip() for row in rows[: block.start] for cell in row):
        sheet.notes.append(f"The numbers begin on line {block.start + 1}. What is above them is taken as a title.")
    return sheet


def _is_separated_by(delimiter: str, header: Row, below: Row) -> bool:
    """Return whether `delimiter` is plausible, given a header and the next row as split by it."""
    if delimiter == " ":  # a title may hold the words "time" and "speed"
        return len(header) == len(below) > 1 and any(is_number(cell) or is_unit(cell) for cell in below)
    return len(header) > 1 and not (len(below) == 1 and len(below[0].split()) > 1)


def _from_text(lines: Iterator[str], is_header: IsHeader, reading: Reading) -> Sheet:
    """Read delimited text. Each of the first lines is tried with each delimiter until one gives a known header."""
    top = list(islice(lines, _LINES_ABOVE_HEADER + 1))
    filled = [(k, line[:50_000]) for k, line in enumerate(top) if line.strip(_DELIMITERS + "\n")]
    candidates = []

    def sheet(header: Row, at: int, delimiter: str, needs_all_cells: bool = False) -> Sheet:
        """Read the rows below the line with the index `at`, which is -1 if the file has no header."""
        below = (line for part in (top[at + 1 :], lines) for line in part)
        rows: Iterable[tuple[int, Row]] = enumerate(_split(below, delimiter), at + 2)
        if needs_all_cells:
            rows = _refuse_short_rows(rows, len(header))
        preamble = list(_split(top[: max(at, 0)], delimiter))
        return Sheet.from_rows(header, rows, preamble=preamble, decimal_comma=delimiter != ",")

    for (at, line), (_, next_line) in pairwise([*filled, (0, "")]):
        for delimiter in _DELIMITERS:
            header, below = _header_cells(line, delimiter), next(_split([next_line], delimiter), [])
            if _is_separated_by(delimiter, header, below):
                if is_header(header):
                    return sheet(header, at, delimiter)
                candidates.append((header, below))
    # A tie goes to the rarer delimiter, since a comma may be the decimal mark and a space may only align.
    splits = {delimiter: [next(_split([line[:50_000]], delimiter), []) for line in top] for delimiter in ";\t|, "}
    blocks = {key: block for key, rows in splits.items() if (block := find_block(rows, reading.columns))}
    if not blocks:
        raise unknown_header_error(names_by_key(_likeliest_header(candidates)), reading.columns)
    delimiter = max(blocks, key=lambda key: blocks[key].share)
    rows, block = splits[delimiter], blocks[delimiter]
    for at in range(max(block.start - 2, 0), block.start):  # a header is split otherwise than the rows below it
        rows[at] = _header_cells(top[at], delimiter)
    block = find_block(rows, reading.columns) or block
    header, at = _header_by_place(rows, block, reading)
    return _note_skipped_rows(sheet(header, at, delimiter, needs_all_cells=delimiter == " "), rows, block)


def _refuse_short_rows(rows: Iterable[tuple[int, Row]], width: int) -> Iterator[tuple[int, Row]]:
    """Pass on rows that spaces separate. There an empty cell leaves no trace, and would shift the later columns."""
    short = None
    for number, row in rows:
        if short and row:  # only the last line may have been cut off
            raise InputError(f"line {short} has fewer than {width} cells, and spaces do not show which is missing.")
        if 0 < len(row) < width:
            short = number
        else:
            yield number, row


def _from_workbook(data: bytes, is_header: IsHeader, reading: Reading) -> Sheet:
    """Read the sheet that the user named, or else the first that has a known header."""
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
    found = []
    for name, top in tops.items():
        if header_indices := [index for index, row in enumerate(top) if is_header(row)]:
            found.append((name, header_indices[0]))
    blocks = {name: block for name, top in tops.items() if (block := find_block(top, reading.columns))}
    if found:
        (name, at), others = found[0], [other for other, _ in found[1:]]
        header = tops[name][at]
    elif blocks:
        name, *others = blocks
        header, at = _header_by_place(tops[name], blocks[name], reading)
    else:
        candidates = (pair for top in tops.values() for pair in pairwise(top))
        raise unknown_header_error(names_by_key(_likeliest_header(candidates)), reading.columns)
    rows = enumerate(map(_as_text, pages[name].to_python(False)[at + 1 :]), at + 2)
    sheet = Sheet.from_rows(header, rows, preamble=tops[name][: max(at, 0)])
    if not found:
        _note_skipped_rows(sheet, tops[name], blocks[name])
    if others:
        sheet.warnings.append(f"The sheet {name!r} is read. For {join_names(list(map(repr, others)))}, use --sheet.")
    return sheet


def _as_text(cells: Sequence[object]) -> Row:
    """Convert a workbook's row to text. Whole numbers lose their ".0", since they may be ids."""
    return [str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell) for cell in cells]


def _from_matlab(data: bytes, is_header: IsHeader, reading: Reading) -> Sheet:
    """Read a MATLAB file. A matrix has no header, and vectors have their names."""
    vector_names, values, remarks = read_matlab(data, reading.sheet, is_header)
    _check_row_count(len(values))
    first_row = _as_text(values[0].astype(float).tolist())
    header = vector_names or ngsim.header_for(first_row)
    if not (is_header(header) or places_of(reading.columns)):
        raise unknown_header_error(names_by_key(header), reading.columns) if header else no_header_error(first_row)
    names = names_by_key(header or numbered_header(values.shape[1]))
    cells = dict(zip(names, values.T, strict=True))
    return Sheet(names, cells, np.arange(len(values)) + 1, warnings=remarks)


def _from_parquet(data: bytes, is_header: IsHeader, reading: Reading) -> Sheet:
    """Read a Parquet file. A named index becomes a column, and dates become text."""
    try:
        table = pd.read_parquet(io.BytesIO(data))
    except ImportError:
        raise InputError("this is a Parquet file. To read it, run `pip install fastparquet`.") from None
    except Exception as error:
        raise InputError(f"this Parquet file cannot be read: {error}.") from None
    with suppress(ValueError):  # an index may repeat a column
        table = table.reset_index(drop=not any(table.index.names))
    _check_row_count(len(table))
    names = names_by_key(header := list(map(str, table.columns)))
    if not (is_header(header) or places_of(reading.columns)):
        raise unknown_header_error(names, reading.columns)
    cells = {key: column.to_numpy() for key, (_, column) in zip(names, table.items(), strict=True)}
    return Sheet(
        names, {key: x.astype(str) if x.dtype.kind == "M" else x for key, x in cells.items()}, np.arange(len(table)) + 1
    )
