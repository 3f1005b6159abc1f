"""Reads the times of a table of detectors: numbers, times of day, or dates in the usual forms."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import InputError
from sumo_vtg.readers.loops.columns import unit_by_name
from sumo_vtg.readers.sheet import DAY, ColumnSource, Sheet, is_empty

_CLOCK = re.compile(r"(?i)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?\s*(Z|[-+]\d\d:?\d\d)?$")
_END_OF_RANGE = re.compile(r"(?<![\dT:])(\d{1,2}:\d\d)\s*[-–]\s*\d{1,2}:\d\d$")  # as in "07:00-07:05"
_DATE = re.compile(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})")


class Times(NamedTuple):
    """A column of times."""

    seconds: Floats
    """With dates, they count from the first day's midnight on the file's own clock. An empty cell is NaN."""
    first_day: date | None = None
    is_time_of_day: bool = False


def _unknown_time(word: str) -> InputError:
    return InputError(f"the time {word!r} is neither a number, hh:mm, nor a date such as 2026-04-02 07:30.")


def _with_month_number(word: str) -> str:
    """Return a time whose date names its month, such as "2 Apr 2026 07:30", with that date in numbers."""
    clock = _CLOCK.search(word)
    day = word[: clock.start() if clock else None]
    if not day or _DATE.match(day):
        return word
    if re.search(r"[A-Za-z]{3}", day) and len(re.findall(r"\d+", day)) == 2:
        with suppress(ValueError):
            return f"{pd.Timestamp(day.strip(' ,')):%Y-%m-%d} {word[len(day) :]}".strip()
    raise _unknown_time(word)


def _days(words: Sequence[str]) -> list[date]:
    """Return the day that each word begins with. Where day and month could be swapped, the days lie close together."""
    parts = [[int(part) for part in match.groups()] for word in words if (match := _DATE.match(word))]
    readings = []
    for year, month, day in ((0, 1, 2), (2, 0, 1), (2, 1, 0)):
        with suppress(ValueError):
            if year or all(each[0] > 31 for each in parts):
                readings.append([date(x[year] + 2000 * (x[year] < 100), x[month], x[day]) for x in parts])
    if "." in words[0][:6]:  # with dots the day comes first, and that decides a tie
        readings.reverse()
    if not readings or len(parts) < len(words):
        raise _unknown_time(next((word for word in words if not _DATE.match(word)), words[0]))
    return min(readings, key=lambda days: max(days) - min(days))


def _time_of_day(word: str) -> tuple[float, float]:
    """Return the seconds since midnight with which a word ends, and by how many its zone is ahead of UTC."""
    if not (match := _CLOCK.search(word)):
        if _DATE.fullmatch(word):
            return 0.0, 0.0
        raise _unknown_time(word)
    hours = int(match[1]) % 12 + 12 * (match[4].lower() == "pm") if match[4] else int(match[1])
    zone = (match[5] or "Z").upper().replace("Z", "+0000")
    ahead = int(f"{zone[0]}1") * (3600 * int(zone[1:3]) + 60 * int(zone[-2:]))
    return 3600 * hours + 60 * int(match[2]) + float((match[3] or "0").replace(",", ".")), ahead


def _read_numbers(sheet: Sheet, roles: Mapping[str, str], role: str) -> Times:
    """Return a column of times that are plain numbers, in the unit that the file or the user gives."""
    key = roles[role]
    in_name = unit_by_name(key, "time") or (key if key in ("hour", "minute") else "")
    if role == "end" and not in_name:
        in_name = sheet.sources["time"].unit
    seconds = sheet.numbers(key, "time", in_name, "file")
    may_be_days = (seconds > 30_000) & (seconds < 70_000) & (seconds % 1 > 0)  # from 1982 to 2091
    if sheet.sources["time"].unit_from == "assumed" and may_be_days.mean() > 0.5:
        raise InputError("its times look like a spreadsheet's count of days. Format them as dates, or give a unit.")
    if "date" not in roles or np.nanmax(seconds, initial=0) > DAY:
        return Times(seconds)
    days = read_times(sheet, {"date": roles["date"]}, "date")  # the numbers are the hour of each day, or the like
    return days._replace(seconds=days.seconds + seconds) if days.first_day else Times(seconds)


def _read_clocks(text: pd.Series) -> Times:
    """Return times that are written as times of day, as dates, or as both."""
    codes, distinct = pd.factorize(text.where(text != ""))
    words = list(map(_with_month_number, distinct))
    clocks, zones = np.array(list(map(_time_of_day, words))).T
    seconds, first_day = clocks - (zones - zones[0]), None  # one zone throughout, though summer time may begin
    if any(map(_DATE.match, words)):
        first_day = min(days_of_words := _days(words))
        seconds += [DAY * (day - first_day).days for day in days_of_words]
    elif len(back := np.flatnonzero(np.diff(seconds) < 0)) == 1 and np.diff(seconds)[back[0]] < -DAY / 2:
        seconds[back[0] + 1 :] += DAY  # they pass midnight
    return Times(np.where(codes >= 0, seconds[codes], np.nan), first_day, is_time_of_day=True)


def read_times(sheet: Sheet, roles: Mapping[str, str], role: str = "time") -> Times:
    """Return the column of a role as times. A time of day takes its day from the column of dates, if there is one."""
    key = roles[role]
    text = sheet.text(key).map(lambda word: "" if is_empty(word) or word == "NaT" else word)
    text = text.str.replace(_END_OF_RANGE, r"\1", regex=True)
    if not text.head(1000).str.contains(rf":|^{_DATE.pattern.replace('(', '(?:')}").any():
        return Times(np.zeros(len(text))) if role == "date" else _read_numbers(sheet, roles, role)
    sheet.sources[role] = ColumnSource(sheet.names[key], "date or clock", "file")
    if role != "date" and "date" in roles and text.head(1000).str.match(_CLOCK).any():
        days = sheet.text(roles["date"], "date").str.replace(r"[ T]\d+:.*", "", regex=True)
        text = (days + " " + text).where(text != "", "")
    return _read_clocks(text)
