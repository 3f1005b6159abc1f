"""An assessment's main tables, with a row for each law and actuator, in words that need no key."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from sumo_vtg.assessment.parts import SAFETY_CASES, STABLE
from sumo_vtg.assessment.plan import AssessPlan
from sumo_vtg.display.numbers import counted, with_interval
from sumo_vtg.display.tables import TextTable
from sumo_vtg.settings.choice import HUMAN

Cell = tuple[str, bool]
"""A cell's text, and whether it must stand out."""


def actuator_text(name: str) -> str:
    return {"ideal": "an ideal actuator", "paper": "the paper's actuator"}.get(name, name)


def stability_text(rows: pd.DataFrame) -> str:
    """Return "yes" or "no". A yes names its speeds if not all were judged, since a table is copied without caption."""
    verdict = rows["verdict"].iloc[0]
    if verdict.startswith(f"{STABLE} at "):
        return f"yes ({verdict.removeprefix(f'{STABLE} at ')})"
    return "yes" if verdict == STABLE else "no"


def _delay(rows: pd.DataFrame) -> Cell:
    return "none" if math.isnan(delay := rows["value"].iloc[0]) else f"{delay:.2f} s", False


def _crashes(rows: pd.DataFrame) -> Cell:
    count = int((rows["verdict"] == "crashed").sum())
    return f"{count} of {len(rows)}" if count else "none", count > 0


def _braking(rows: pd.DataFrame) -> Cell:
    return ("crashes", True) if math.isnan(decel := rows["value"].iloc[0]) else (f"{decel:g} m/s²", False)


def _comfort(rows: pd.DataFrame) -> Cell:
    if (rows["verdict"] == "crashed").any():
        return "crashes", True
    return "within limits" if (worst := rows["value"].max()) <= 1 else f"{max(worst, 1.1):.1f}× a limit", False


def _mean(rows: pd.DataFrame) -> Cell:
    return with_interval(rows["value"].iloc[0], rows["ci95"].iloc[0]), False


class _Column(NamedTuple):
    part: str
    query: str
    """It selects the rows of that part that make a cell."""
    cell: Callable[[pd.DataFrame], Cell]


_AT_HALF, _AT_FULL = "not case.str.endswith(' 100%')", "not case.str.endswith(' 50%')"  # the humans' row is in both
_COLUMNS = {
    "String-stable": _Column("stability", "figure == 'peak_gain'", lambda rows: (stability_text(rows), False)),
    "Longest string-stable delay": _Column("stability", "figure == 'max_string_stable_delay_s'", _delay),
    "Cases with a crash": _Column("safety", "figure == 'min_gap_m' and filter == False", _crashes),
    "Crashes with the safety filter": _Column("safety", "figure == 'min_gap_m' and filter == True", _crashes),
    "Leader may brake at": _Column("worst-case", "figure == 'survives_decel_m_s2'", _braking),
    "Comfort": _Column("comfort", "figure != ''", _comfort),
    "Outflow at 50% ACC (veh/h)": _Column("capacity", f"figure == 'outflow_veh_h' and {_AT_HALF}", _mean),
    "Outflow at 100% ACC (veh/h)": _Column("capacity", f"figure == 'outflow_veh_h' and {_AT_FULL}", _mean),
    "Fuel at 100% ACC (g/km)": _Column("capacity", f"figure == 'fuel_g_km' and {_AT_FULL}", _mean),
}


def _cell(rows: pd.DataFrame, column: _Column, seeds: int) -> Cell:
    """Return a cell for the rows of one law and one actuator."""
    of_part = rows[rows["part"] == column.part]
    if (selected := of_part.query(column.query)).empty:
        is_failed = (of_part["verdict"] == "failed").any()
        return "failed" if is_failed else "n/a" if len(of_part) else "", is_failed
    text, stands_out = column.cell(selected)
    count = selected["n"].min()
    return text + (f" (n={count})" if column.part == "capacity" and count < seeds else ""), stands_out


def _caption(plan: AssessPlan, road: Mapping[str, Any], parts: Sequence[str]) -> str:
    filter_text = f"{'with' if road['safety']['filter'] else 'without'} the safety filter"
    limits = road["limits"]
    by_part = {
        "stability": "The longest delay is for the lag of the row's actuator.",
        "safety": f"Of the {len(SAFETY_CASES)} fixed cases, only crashes that braking could have avoided count. "
        f"A law may brake at {max(limits['decel'], limits['emergency_decel']):g} m/s², and the filter at "
        f"{road['safety']['decel']:g} m/s².",
        "worst-case": f"The leader's braking is the hardest at which a search found no crash, {filter_text}.",
        "comfort": "Comfort sets acceleration, braking and jerk in stop-and-go traffic against ISO 15622's limits.",
        "capacity": f"Outflow and fuel are on {road['name']}, {filter_text}: means of {counted(plan.seeds, 'seed')}"
        + (", with their 95% intervals." if plan.seeds > 1 else "."),
    }
    sentences = [by_part[part] for part in parts if part in by_part]
    if "paper" in plan.actuators:
        sentences.insert(0, "The paper's actuator has a lag of 0.1 s and a delay of 0.2 s.")
    if len(road["cars"]) > 1 and parts != ["capacity"]:
        sentences.append(f"Only the first car, {road['cars'][0]['name']}, is judged by itself.")
    return " ".join(sentences)


def overview_table(figures: pd.DataFrame, plan: AssessPlan, road: Mapping[str, Any], parts: Sequence[str]) -> TextTable:
    """Return the table of these parts. `road` has the scenario's settings."""
    columns = {title: column for title, column in _COLUMNS.items() if column.part in parts}
    cases = [(law, actuator) for law in plan.laws for actuator in plan.actuators]
    rows, alerts = [], set()
    for number, (law, actuator) in enumerate([*cases, (HUMAN, "")] if "capacity" in parts else cases):
        own = figures[(figures["law"] == law) & (figures["actuator"] == actuator)]
        texts, stand_out = zip(*(_cell(own, column, plan.seeds) for column in columns.values()), strict=True)
        rows.append(["humans alone" if law == HUMAN else law, actuator, *texts])
        alerts |= {(number, place) for place, is_alert in enumerate(stand_out, 2) if is_alert}
    return TextTable(["Law", "Actuator", *columns], rows, _caption(plan, road, parts), frozenset(alerts))
