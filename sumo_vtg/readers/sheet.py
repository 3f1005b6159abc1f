"""Delimited text, however a person or a spreadsheet has saved it."""

import csv
import io
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.common.files import unguard
from sumo_vtg.errors import InputError

_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 50
_EMPTY = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "inf", "-inf"}
_SI_UNITS = {"s", "sec", "m", "m/s", "ms-1", "m/s2", "m/s²", "m/s^2", "-"}
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]$")


def column_key(name: str) -> str:
    """
    >>> column_key(" Leader Speed (m/s)")
    'leaderspeed'
    """
    return re.sub(r"[\s_.-]+", "", _UNIT.sub("", name.strip())).lower()


@dataclass
class Sheet:
    cells: pd.DataFrame
    """Text under `column_key` names. The index is the line in the file."""
    above: list[list[str]] = field(default_factory=list)
    """The lines above the header."""
    units: dict[str, str] = field(default_factory=dict)
    decimal_comma: bool = False

    @property
    def columns(self) -> Collection[str]:
        return list(self.cells.columns)

    @classmethod
    def parse(cls, text: str, is_header: Callable[[Collection[str]], bool]) -> Self:
        lines = text.split("\n")
        for number, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
            for delimiter in _DELIMITERS:
                names = _split([line[:50_000]], delimiter)[0]
                if is_header([column_key(name) for name in names]):
                    return cls._under(names, lines, number, delimiter)
        raise InputError(
            "no known header. Expected OpenACC (Time, Speed1, Speed2, IVS1), Ultra-AV, SUMO's FCD output, "
            "a trajectories.csv, or a speed profile (time, speed)."
        )

    @classmethod
    def _under(cls, names: list[str], lines: list[str], header: int, delimiter: str) -> Self:
        keys = [column_key(name) for name in names]
        if twice := next((key for key in keys if key and keys.count(key) > 1), None):
            raise InputError(f"the header has the column {twice!r} twice.")
        rows, numbers = [], []
        for number, row in enumerate(_split(lines[header + 1 :], delimiter), header + 2):
            if any(cell.strip() for cell in row[len(keys) :]):
                raise InputError(f"line {number} has {len(row)} cells, but the header has {len(keys)}.")
            if any(cell.strip() for cell in row) and row != names:
                rows.append(row[: len(keys)] + [""] * (len(keys) - len(row)))
                numbers.append(number)
        if not rows:
            raise InputError("there is no row under the header.")
        cells = pd.DataFrame(rows, index=numbers, columns=keys, dtype=object)
        units = {key: unit[1] for key, name in zip(keys, names, strict=True) if (unit := _UNIT.search(name.strip()))}
        return cls(cells, _split(lines[:header], delimiter), units, delimiter != ",")

    def text(self, column: str) -> pd.Series:
        cells = self.cells[column]
        return cells.map({cell: unguard(cell.strip()) for cell in cells.unique()}).astype(object)

    def numbers(self, column: str) -> Floats:
        """NaN for an empty cell; anything else that is no number is refused."""
        if self.units.get(column, "s").replace(" ", "").lower() not in _SI_UNITS:
            raise InputError(f"the column {column!r} is in {self.units[column]}. Convert it to s, m or m/s.")
        cells = self.cells[column]
        try:
            values = cells.to_numpy(float)
        except ValueError:
            values = np.array([self._number(cell, line, column) for line, cell in cells.items()])
        return np.where(np.isfinite(values), values, np.nan)

    def _number(self, cell: str, line: int, column: str) -> float:
        text = cell.strip().replace("\u2212", "-")
        if text.lower() in _EMPTY:
            return np.nan
        # In a comma-separated file, a quoted "1,234" could be a thousand.
        if self.decimal_comma or not re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
            text = text.replace(",", ".")
        try:
            return float(text)
        except ValueError:
            raise InputError(f"line {line}, column {column!r}: {cell.strip()!r} is not a plain number.") from None


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    try:
        rows = list(csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"this is not a table: {error}.") from None
    return rows or [[]]
