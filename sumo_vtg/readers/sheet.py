"""Rows of cells under a header, whatever kind of file they came from."""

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
from sumo_vtg.common.files import unguard
from sumo_vtg.errors import InputError
from sumo_vtg.readers.units import USUAL, factor, is_unit, unit_at_end
from sumo_vtg.settings.reading import DIMENSIONS, Reading

_EMPTY = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "inf", "-inf"}
_BRACKETS = re.compile(r"\s*[(\[（]([^(\[（]*)[)\]）]$")
_THOUSANDS = r"-?[1-9]\d{0,2}(?:,\d{3})"
_SHARES_UNIT = {"leader_speed": "speed", "leader_position": "position", "spacing": "gap"}
_DAY = 86400  # s
_ROWS_AT_ONCE = 2000
_TEXT = np.dtypes.StringDType()

Row = Sequence[str]


def column_key(name: str) -> str:
    """
    >>> column_key(" Leader Speed (m/s)")
    'leaderspeed'
    """
    return re.sub(r"[\s_.-]+", "", _BRACKETS.sub("", _BRACKETS.sub("", name.strip()))).lower()


def keyed(names: Row) -> dict[str, str]:
    """A key that comes again gets the column's number."""
    keys: dict[str, str] = {}
    for number, name in enumerate(names, 1):
        key = column_key(name)
        keys[f"{key}#{number}" if key in keys or not key else key] = name.strip()
    return keys


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"\s*[-+−]?[\d.,:]*\d[.,]?(?:[eE][-+]?\d+)?\s*", cell))


class Use(NamedTuple):
    """How a column was understood."""

    column: str
    unit: str = ""
    unit_from: str = ""
    """One of: file, --units, layout, assumed."""


@dataclass
class Sheet:
    names: dict[str, str]
    """The header's words, by `column_key`."""
    cells: dict[str, NDArray[Any]]
    lines: Integers
    """Each row's line in the file."""
    above: Sequence[Row] = ()
    """The lines above the header."""
    units_row: dict[str, str] = field(default_factory=dict)
    decimal_comma: bool = False
    reading: Reading = field(default_factory=Reading)
    used: dict[str, Use] = field(default_factory=dict)
    """By role."""
    seen: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def columns(self) -> Collection[str]:
        return self.names.keys()

    @property
    def unused(self) -> dict[str, str]:
        return {key: name for key, name in self.names.items() if name and key not in self.seen}

    @classmethod
    def under(cls, header: Row, rows: Iterable[tuple[int, Row]], **more: Any) -> Self:
        """From numbered rows, a part at a time: Python's own strings would take ten times the memory."""
        names, full = keyed(header), _full_rows(header, rows)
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
        return cls(names, cells, np.array(numbers), units_row=units, **more)

    def _take(self, column: str) -> NDArray[Any]:
        self.seen.add(column)
        for other in (key for key in self.names if key.startswith(f"{column}#")):
            if (self.names[other], self.units_row.get(other)) == (self.names[column], self.units_row.get(column)):
                raise InputError(f"the header has the column {self.names[column]!r} twice.")
        return self.cells[column]

    def text(self, column: str, role: str = "") -> pd.Series:
        codes, words = pd.factorize(self._take(column).astype(object), use_na_sentinel=False)
        if role:
            self.used[role] = Use(self.names[column])
        words = np.array(["" if pd.isna(word) else unguard(str(word).strip()) for word in words], object)
        return pd.Series(words[codes], dtype=object)

    def stated_unit(self, column: str, dimension: str) -> str:
        name = self.names[column]
        below, brackets = self.units_row.get(column, "").strip("()[] "), _BRACKETS.search(name)
        unit = below if below.strip("-") else brackets[1].strip() if brackets else unit_at_end(name, dimension)
        return unit if unit.strip("-") else ""

    def _unit(self, column: str, role: str, usual: Use) -> Use:
        given, name, sibling = self.reading.units, self.names[column], _SHARES_UNIT.get(role, "")
        if role in given:
            return Use(name, given[role], "--units")
        if stated := self.stated_unit(column, DIMENSIONS[role]):
            return Use(name, stated, "file")
        if usual.unit_from != "file" and sibling in given:
            return Use(name, given[sibling], "--units")
        if usual.unit:
            return usual._replace(column=name)
        return self.used.get(sibling, Use("", USUAL[DIMENSIONS[role]][0], "assumed"))._replace(column=name)

    def numbers(self, column: str, role: str = "", unit: str = "", unit_from: str = "layout") -> Floats:
        """In SI, if the column has a role; `unit` is for a file that names none. NaN for an empty cell."""
        role = role or column * (column in DIMENSIONS)
        cells = self._take(column)
        if role == "time" and (seconds := _from_clock(cells)) is not None:
            self.used[role] = Use(self.names[column], "date or clock", "file")
            return seconds
        values = self._values(column)
        return np.where(np.isfinite(values), values, np.nan) * (
            self._scale(column, role, Use("", unit, unit_from)) if role else 1
        )

    def _scale(self, column: str, role: str, usual: Use) -> float:
        use, dimension = self._unit(column, role, usual), DIMENSIONS[role]
        self.used.setdefault(role, use)
        if scale := factor(use.unit, dimension):
            return scale
        raise InputError(
            f"the column {use.column!r} is in {use.unit!r}, which is no known unit of {dimension}. "
            f"Name one with --units {role}=UNIT, such as {' or '.join(USUAL[dimension])}."
        )

    def _values(self, column: str) -> Floats:
        cells = self.cells[column]
        try:
            return cells.astype(float)
        except (ValueError, TypeError):
            codes, words = pd.factorize(cells.astype(_TEXT).astype(object))
        has_thousands = self._has_thousands()
        values = [self._number(word, has_thousands) for word in words]
        if bad := [code for code, value in enumerate(values) if value is None]:
            line, word = self.lines[np.argmax(codes == bad[0])], words[bad[0]].strip()
            raise InputError(f"line {line}, column {column!r}: {word!r} is not a plain number.")
        return np.array(values, float)[codes]

    def _has_thousands(self) -> bool:
        """Whether some cell shows beyond doubt that commas group digits."""
        sure = re.compile(rf"{_THOUSANDS}+(?:,\d{{3}}|\.\d+)")
        every = max(len(self.lines) // 500, 1)
        return any(sure.fullmatch(str(cell)) for cells in self.cells.values() for cell in cells[::every])

    def _number(self, cell: str, has_thousands: bool) -> float | None:
        text = normalize("NFKC", cell).strip().replace("−", "-")
        if text.lower() in _EMPTY:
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
    """Each as long as the header, without blank rows and repeats of the header."""
    width = len(header)
    for number, row in rows:
        if len(row) != width:
            if any(cell.strip() for cell in row[width:]):
                raise InputError(f"line {number} has {len(row)} cells, but the header has {width}.")
            row = [*row[:width], *[""] * (width - len(row))]
        if row != header and (row[0].strip() or any(cell.strip() for cell in row)):
            yield number, row


def _from_clock(cells: NDArray[Any]) -> Floats | None:
    """Seconds, if the cells hold times of day, SUMO's days:hours:minutes:seconds, or ISO dates."""
    if cells.dtype.kind in "fiub" or not any(":" in str(cell) for cell in cells[:: max(len(cells) // 20, 1)]):
        return None
    codes, words = pd.factorize(np.strings.strip(cells.astype(_TEXT)).astype(object))

    def seconds(word: str) -> float:
        if word.lower() in _EMPTY | {"nat"}:
            return np.nan
        word = re.sub(r"^(\d+:\d\d:\d\d):(\d{3})$", r"\1.\2", re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", word))
        if re.fullmatch(r"\d+(:\d+){1,3}([.,]\d+)?", word):
            parts = word.replace(",", ".").split(":")[::-1]
            return sum(float(part) * unit for part, unit in zip(parts, (1, 60, 3600, _DAY), strict=False))
        try:
            moment = datetime.fromisoformat(word)
        except ValueError:
            raise InputError(f"the time {word!r} is neither a number, hh:mm:ss, nor an ISO date.") from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

    times = np.array([seconds(word) for word in words])[codes]
    is_overnight = 0.9 * _DAY < np.nanmax(times) < _DAY and times[0] > times[-1] and np.nanmin(times) < 0.1 * _DAY
    return times + _DAY * (is_overnight & (times < _DAY / 2))
