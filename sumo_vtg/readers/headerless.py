"""Finds where the numbers begin in a table whose header is unknown or missing, so that columns can go by number."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from unicodedata import normalize

from sumo_vtg.common.units import is_unit
from sumo_vtg.errors import InputError
from sumo_vtg.readers.sheet import Row, is_empty
from sumo_vtg.settings.reading import DIMENSIONS

_VALUE = re.compile(
    r"[-+−]?(?:\d+[.,]?\d*|[.,]\d+|\d{1,3}(?:[,. ]\d{3})+(?:[.,]\d+)?)(?:[eE][-+]?\d+)?"  # a number
    r"|(?:\d{4}[-/]\d\d[-/]\d\d[ T])?\d+(?::\d+){1,3}(?:[.,]\d+)?(?:Z|[-+]\d\d:?\d\d)?"  # a time of day
)


class Block(NamedTuple):
    """The rows of numbers in a file, by their indices among its first rows."""

    start: int
    """The first row of numbers."""
    header_at: int | None
    """The row that names the columns, or None if there is none."""
    width: int
    share: float
    """The share of the filled cells that are numbers, which tells the right delimiter from a wrong one."""

    def header(self, rows: Sequence[Row]) -> Row:
        """Return the columns' names. Without a header, they are "column 1" and so on."""
        return numbered_header(self.width) if self.header_at is None else rows[self.header_at]


def numbered_header(width: int) -> Row:
    return [f"column {place}" for place in range(1, width + 1)]


def places_of(columns: Mapping[str, str]) -> dict[str, int]:
    """Return the roles that the user has given by a number, with that number."""
    return {role: int(name.removeprefix("-")) for role, name in columns.items() if re.fullmatch(r"-?\d{1,9}", name)}


def _is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(normalize("NFKC", cell).strip()))


def _trimmed(row: Row) -> Row:
    """Return a row without the empty cells at its end."""
    return row[: max((place for place, cell in enumerate(row, 1) if cell.strip()), default=0)]


def _counts_columns(row: Row, columns: Mapping[str, str]) -> bool:
    """Return True for a header such as 0,1,2, which pandas writes for columns that have no names."""
    cells = [cell.strip() for cell in row[0 if row[0].strip() else 1 :]]  # the index has an empty name
    is_long_enough = len(cells) > 2 or "0" in columns.values()
    return is_long_enough and cells == [str(number) for number in range(len(cells))]


def find_block(rows: Sequence[Row], columns: Mapping[str, str]) -> Block | None:
    """Find the table of numbers among a file's first rows, or return None if there is none.

    `columns` is the user's `--columns`. A row above the numbers is their header if it has text over half their columns.
    """
    rows = [_trimmed(row) for row in rows]
    with_values = [row for row in rows if sum(map(_is_value, row)) >= 2]
    if not with_values:
        return None
    # The later rows decide, since a title may hold numbers too.
    sample = with_values[len(with_values) // 2 :]
    width = max(map(len, sample))
    counts = Counter(place for row in sample for place, cell in enumerate(row) if _is_value(cell))
    numeric = [place for place, count in counts.items() if count > len(sample) / 2]
    wanted = [place - 1 for role, place in places_of(columns).items() if role in DIMENSIONS and place - 1 in numeric]

    def is_data(row: Row) -> bool:
        cells = [row[place] for place in numeric if place < len(row)]
        has_text = 2 * sum(not (_is_value(cell) or is_empty(cell)) for cell in cells) >= len(cells)
        # A shorter row is data only if it has the columns that are wanted. Or else it may give the table's size.
        is_whole = len(row) >= min(map(len, sample)) or len(row) > max(wanted, default=width)
        return not has_text and is_whole and any(map(_is_value, cells))

    if (start := next((at for at, row in enumerate(rows) if is_data(row)), None)) is None:
        return None
    filled = [cell for row in sample for cell in row if not is_empty(cell)]
    share = sum(map(_is_value, filled)) / len(filled)
    if _counts_columns(rows[start], columns):
        return Block(start + 1, start, width, share)
    above = [at for at in range(start) if rows[at]][-2:]
    names = [at for at in above if len(rows[at]) >= width and not all(map(_is_value, rows[at]))]
    if above[-1:] != names[-1:] or not names:
        return Block(start, None, width, share)
    has_units_row = len(names) == 2 and any(map(is_unit, rows[names[-1]]))
    return Block(start, names[0] if has_units_row else names[-1], width, share)


def _numbered_cells(row: Row) -> str:
    return ", ".join(f"{place}: {cell.strip()[:20] or 'empty'}" for place, cell in enumerate(_trimmed(row)[:25], 1))


def no_header_error(first_row: Row) -> InputError:
    """Return the error for a table with no header whose columns the user has not numbered."""
    return InputError(
        "no known header: no line names the columns. Give their numbers, from 1, as in --columns time=N,speed=N,gap=N. "
        f"The first row is {_numbered_cells(first_row)}."
    )
