"""Holds the cells under a header, whatever kind of file they came from, and converts them to text or SI numbers."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice
from typing import Any, NamedTuple, Self
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Floats, Integers
from sumo_vtg.common.files import strip_formula_guard
from sumo_vtg.common.units import COMMON_UNITS, is_unit, si_factor, unit_at_end
from sumo_vtg.errors import InputError
from sumo_vtg.settings.reading import DIMENSIONS, Reading

_EMPTY = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "inf", "-inf"}
_BRACKETS = re.compile(r"\s*[(\[（]([^(\[（]*)[)\]）]$")
_THOUSANDS = r"-?[1-9]\d{0,2}(?:,\d{3})"
_SHARES_UNIT_WITH = {"leader_speed": "speed", "leader_position": "position", "spacing": "gap"}
DAY = 86400  # s
_ROWS_AT_ONCE = 2000
_TEXT = np.dtypes.StringDType()

Row = Sequence[str]


def column_key(name: str) -> str:
    """Normalise a column's name for matching: lower case, without separators or a trailing unit in brackets.

    >>> column_key(" Leader Speed (m/s)")
    'leaderspeed'
    """
    return re.sub(r"[\s_.-]+", "", _BRACKETS.sub("", _BRACKETS.sub("", name.strip()))).lower()


def names_by_key(names: Row) -> dict[str, str]:
    """Return a header's names by their keys. A repeated or empty key gets its column's number, as in "speed#4"."""
    keys: dict[str, str] = {}
    for number, name in enumerate(names, 1):
        key = column_key(name)
        keys[f"{key}#{number}" if key in keys or not key else key] = name.strip()
    return keys


def is_empty(cell: str) -> bool:
    """Return whether a cell holds nothing, or one of the usual words for a missing value."""
    return cell.strip().lower() in _EMPTY


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number or a clock time, with any decimal mark."""
    return bool(re.fullmatch(r"\s*[-+−]?[\d.,:]*\d[.,]?(?:[eE][-+]?\d+)?\s*", cell))


class ColumnSource(NamedTuple):
    """The column that a role was read from, and the unit that it was read in."""

    column: str
    unit: str = ""
    unit_from: str = ""
    """Where the unit came from: "file", "--units", "layout" or "assumed"; or "--length" for a given car length."""


@dataclass
class Sheet:
    """A file's cells by column, and a record of how they have been read.

    Readers fetch columns by key with `text` and `numbers`. These record which columns and units were used, so that the
    user can be told.
    """

    names: dict[str, str]
    """The names in the header, by `column_key`."""
    cells: dict[str, NDArray[Any]]
    """Each column's cells by key, as a one-dimensional array. They are text, except in a Parquet file."""
    line_numbers: Integers
    """Each row's line in the file, counted from 1."""
    preamble: Sequence[Row] = ()
    """The lines above the header."""
    units_row: dict[str, str] = field(default_factory=dict)
    """The cells of a row of units below the header, by key."""
    decimal_comma: bool = False
    """True if "1,234" may be read as 1.234, because commas do not separate the cells."""
    reading: Reading = field(default_factory=Reading)
    """The user's options for reading the file."""
    sources: dict[str, ColumnSource] = field(default_factory=dict)
    """The column and unit that each role was read from."""
    used_keys: set[str] = field(default_factory=set)
    """The keys of the columns that have been read."""
    notes: list[str] = field(default_factory=list)
    """Remarks for the user on how the file was read."""
    warnings: list[str] = field(default_factory=list)
    """Remarks that are also issued as warnings, because the result may be wrong."""

    @property
    def columns(self) -> Collection[str]:
        """The keys of all columns."""
        return self.names.keys()

    @property
    def unused(self) -> dict[str, str]:
        """The names of the columns that have not been read, by key."""
        return {key: name for key, name in self.names.items() if name and key not in self.used_keys}

    @classmethod
    def from_rows(cls, header: Row, rows: Iterable[tuple[int, Row]], **fields: Any) -> Self:
        """Build a sheet from a header and pairs of line number and row. A first row of units becomes `units_row`.

        The rows are packed into arrays a block at a time, because Python's own strings take ten times the memory.
        """
        names, full = names_by_key(header), _full_rows(header, rows)
        first, units = list(islice(full, 2)), {}
        if len(first) > 1 and any(is_unit(a) and is_number(b) for a, b in zip(first[0][1], first[1][1], strict=True)):
            units = {key: cell.strip() for key, cell in zip(names, first.pop(0)[1], strict=True) if not is_number(cell)}
        if not first:
            raise InputError("there is no row under the header.")
        numbers, blocks, part = list[int](), [], first
        while part:
            numbers += [number for number, _ in part]
            blocks.append(np.array([row for _, row in part], _TEXT))
            part = list(islice(full, _ROWS_AT_ONCE))
        cells = dict(zip(names, np.concatenate(blocks).T, strict=True))
        return cls(names, cells, np.array(numbers), units_row=units, **fields)

    def _use_column(self, column: str) -> NDArray[Any]:
        """Return a column's cells and mark it as used. It is refused if another has the same name and unit."""
        self.used_keys.add(column)
        is_by_place = str(list(self.names).index(column) + 1) in self.reading.columns.values()
        for other in (key for key in self.names if key.startswith(f"{column}#") and not is_by_place):
            if (self.names[other], self.units_row.get(other)) == (self.names[column], self.units_row.get(column)):
                raise InputError(f"the header has the column {self.names[column]!r} twice.")
        return self.cells[column]

    def text(self, column: str, role: str = "") -> pd.Series:
        """Return a column as stripped text, with "" for an empty cell. With `role`, record it as that role's source."""
        codes, words = pd.factorize(self._use_column(column).astype(object), use_na_sentinel=False)
        if role:
            self.sources[role] = ColumnSource(self.names[column])
        words = np.array(["" if pd.isna(word) else strip_formula_guard(str(word).strip()) for word in words], object)
        return pd.Series(words[codes], dtype=object)

    def unit_beside_name(self, column: str) -> str:
        """Return the unit that the file gives a column in the row of units or in brackets, or ""."""
        below, brackets = self.units_row.get(column, "").strip("()[] "), _BRACKETS.search(self.names[column])
        units = (below, brackets[1].strip() if brackets else "")
        return next((unit for unit in units if unit.strip("-")), "")

    def stated_unit(self, column: str, dimension: str) -> str:
        """Return the unit that the file gives a column, or "": in the row of units, in brackets, or ending its name."""
        return self.unit_beside_name(column) or unit_at_end(self.names[column], dimension)

    def _choose_unit(self, column: str, role: str, default: ColumnSource) -> ColumnSource:
        """Decide which unit a column is in.

        The first of these is used: the user's unit for the role; the file's; the user's for the role that it shares a
        unit with, unless `default` comes from the file; `default`; the unit in which that other role was read; SI.
        """
        given, name, sibling = self.reading.units, self.names[column], _SHARES_UNIT_WITH.get(role, "")
        if role in given:
            return ColumnSource(name, given[role], "--units")
        if stated := self.stated_unit(column, DIMENSIONS[role]):
            return ColumnSource(name, stated, "file")
        if default.unit_from != "file" and sibling in given:
            return ColumnSource(name, given[sibling], "--units")
        if default.unit:
            return default._replace(column=name)
        return self.sources.get(sibling, ColumnSource("", COMMON_UNITS[DIMENSIONS[role]][0], "assumed"))._replace(
            column=name
        )

    def numbers(self, column: str, role: str = "", unit: str = "", unit_from: str = "layout") -> Floats:
        """Return a column as numbers, with NaN for a cell that is empty or not finite.

        A column with a role is converted to SI, and a key that is a role's name has that role by default. `unit`
        applies if neither the user nor the header gives one, and `unit_from` says where it came from.
        """
        if not role and column in DIMENSIONS:
            role = column
        cells = self._use_column(column)
        if role == "time" and (seconds := _parse_clock_times(cells)) is not None:
            self.sources[role] = ColumnSource(self.names[column], "date or clock", "file")
            return seconds
        values = self.plain_numbers(column)
        return values * self._unit_factor(column, role, ColumnSource("", unit, unit_from)) if role else values

    def plain_numbers(self, column: str) -> Floats:
        """Return a column as numbers in its own unit, with NaN for a cell that is empty or not finite."""
        self._use_column(column)
        values = self._parse_column(column)
        return np.where(np.isfinite(values), values, np.nan)

    def _unit_factor(self, column: str, role: str, default: ColumnSource) -> float:
        """Return the factor that converts a column to SI, and record its unit in `sources`."""
        source, dimension = self._choose_unit(column, role, default), DIMENSIONS[role]
        self.sources.setdefault(role, source)
        if scale := si_factor(source.unit, dimension):
            return scale
        raise InputError(
            f"the column {source.column!r} is in {source.unit!r}, which is no known unit of {dimension}. "
            f"Name one with --units {role}=UNIT, such as {' or '.join(COMMON_UNITS[dimension])}."
        )

    def _parse_column(self, column: str) -> Floats:
        """Return a column as floats in its own unit. If NumPy cannot convert it, each distinct cell is parsed once."""
        cells = self.cells[column]
        try:
            return cells.astype(float)
        except (ValueError, TypeError):
            codes, words = pd.factorize(cells.astype(_TEXT).astype(object))
        has_thousands = self._has_thousands()
        values = [self._parse_cell(word, has_thousands) for word in words]
        if bad := [code for code, value in enumerate(values) if value is None]:
            line, word = self.line_numbers[np.argmax(codes == bad[0])], words[bad[0]].strip()
            raise InputError(f"line {line}, {self._describe(column)}: {word!r} is not a plain number.")
        return np.array(values, float)[codes]

    def _describe(self, column: str) -> str:
        return self.names[column] if re.fullmatch(r"column\d+", column) else f"column {column!r}"

    def _has_thousands(self) -> bool:
        """Return whether a sample of the cells proves that commas group digits, as in 1,234,567 or 1,234.5."""
        sure = re.compile(rf"{_THOUSANDS}+(?:,\d{{3}}|\.\d+)")
        every = max(len(self.line_numbers) // 500, 1)
        return any(sure.fullmatch(str(cell)) for cells in self.cells.values() for cell in cells[::every])

    def _parse_cell(self, cell: str, has_thousands: bool) -> float | None:
        """Return a cell's number: NaN if the cell is empty, and None if it is not a number or is ambiguous."""
        text = normalize("NFKC", cell).strip().replace("−", "-")
        if is_empty(text):
            return np.nan
        # In a comma-separated file, a quoted "1,234" could be a thousand.
        if has_thousands and re.fullmatch(rf"{_THOUSANDS}+(?:\.\d+)?", text):
            text = text.replace(",", "")
        elif self.decimal_comma or not re.fullmatch(_THOUSANDS, text):
            text = text.replace(",", ".")
        try:
            return float(text)
        except ValueError:
            return None


def _full_rows(header: Row, rows: Iterable[tuple[int, Row]]) -> Iterator[tuple[int, Row]]:
    """Yield the numbered rows, each as long as the header, and skip blank rows and repeats of the header."""
    width = len(header)
    for number, row in rows:
        if len(row) != width:
            if any(cell.strip() for cell in row[width:]):
                raise InputError(f"line {number} has {len(row)} cells, but the header has {width}.")
            row = [*row[:width], *[""] * (width - len(row))]
        if row != header and (row[0].strip() or any(cell.strip() for cell in row)):
            yield number, row


def _parse_clock_times(cells: NDArray[Any]) -> Floats | None:
    """Convert times of day, SUMO's days:hours:minutes:seconds, or ISO dates to seconds.

    The result is None if the cells hold no such times. Times of day that pass midnight keep counting up.
    """
    if cells.dtype.kind in "fiub" or not any(":" in str(cell) for cell in cells[:: max(len(cells) // 20, 1)]):
        return None
    codes, words = pd.factorize(np.strings.strip(cells.astype(_TEXT)).astype(object))

    def seconds(word: str) -> float:
        """Return the seconds for one cell. A date without a time zone is taken as UTC."""
        if word.lower() in _EMPTY | {"nat"}:
            return np.nan
        word = re.sub(r"^(\d+:\d\d:\d\d):(\d{3})$", r"\1.\2", re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", word))
        if re.fullmatch(r"\d+(:\d+){1,3}([.,]\d+)?", word):
            parts = word.replace(",", ".").split(":")[::-1]
            return sum(float(part) * unit for part, unit in zip(parts, (1, 60, 3600, DAY), strict=False))
        try:
            moment = datetime.fromisoformat(word)
        except ValueError:
            raise InputError(f"the time {word!r} is neither a number, hh:mm:ss, nor an ISO date.") from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

    times = np.array([seconds(word) for word in words])[codes]
    is_overnight = 0.9 * DAY < np.nanmax(times) < DAY and times[0] > times[-1] and np.nanmin(times) < 0.1 * DAY
    return np.where(is_overnight & (times < DAY / 2), times + DAY, times)
