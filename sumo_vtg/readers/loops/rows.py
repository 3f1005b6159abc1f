"""What a table of detectors and a file of counts share: their rows of flows, and the sum over a station's lanes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sumo_vtg.common.compiled import Floats
from sumo_vtg.errors import InputError
from sumo_vtg.readers.loops.columns import counts_cars, read_flows
from sumo_vtg.readers.roles import join_names
from sumo_vtg.readers.sheet import DAY, Sheet

_MOST_USUAL_FLOW = 20_000.0  # veh/h; what ten lanes carry
_MOST_FLOW = 40_000.0  # veh/h; a higher one is a code for a fault
_LEAST_USUAL_INTERVAL = 20.0  # s


def label_rows(sheet: Sheet, roles: Mapping[str, str], times: Floats) -> pd.DataFrame:
    """Return the time, line, station and lane of each row that belongs to the main road. The index is the sheet's."""
    rows = pd.DataFrame({"time": times, "line": sheet.line_numbers})
    for role in ("station", "lane"):
        rows[role] = sheet.text(roles[role], role) if role in roles else ""
    if "lane_type" in roles and (types := sheet.text(roles["lane_type"], "lane_type")).nunique() > 1:
        if not (is_main := types.str.fullmatch(r"(?i)ml|main\s?line")).any():
            raise InputError(f"it mixes the types of lane {join_names(types.unique())}. Give the main road's rows.")
        sheet.notes.append(f"Only the mainline is read, and not {join_names(types[~is_main].unique())}.")
        rows = rows[is_main]
    is_total = rows["lane"].str.fullmatch("(?i)all|total|sum")
    return rows if is_total.all() else rows[~is_total]


def _steps(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each station's distinct times in order, with the `step` in s from the one before."""
    times = rows.assign(time=rows["time"].round(3)).dropna(subset="time").drop_duplicates(["station", "time"])
    times = times.sort_values(["station", "time"])
    return times.assign(step=times.groupby("station")["time"].diff().round(3))


def usual_interval(rows: pd.DataFrame) -> float:
    """Return the commonest time in s from one of a station's rows to its next."""
    if (steps := _steps(rows)["step"].dropna()).empty:
        raise InputError("it has rows for one time only, so the length of an interval is not known.")
    return float(steps.mode().min())


def check_even_counts(rows: pd.DataFrame, sheet: Sheet, interval: float) -> None:
    """Refuse counts whose intervals grow longer somewhere, since they would pass for higher flows between holes."""
    if not counts_cars(sheet):
        return
    steps = _steps(rows)
    step = steps["step"]
    is_new_rhythm = (step == step.shift(-1)) & (step == step.shift(-2))
    is_shortest = step == steps.groupby("station")["step"].transform("min")
    if (is_longer := (step > 1.5 * interval) & (is_new_rhythm | is_shortest)).any():
        first = steps[is_longer].iloc[0]
        raise InputError(
            f"most rows are {interval:g} s apart, but from line {first['line']} on they are {first['step']:g} s. "
            "Give counts of one interval, or flows in veh/h."
        )


def add_flows(rows: pd.DataFrame, sheet: Sheet, roles: Mapping[str, str], durations: Floats | float) -> pd.DataFrame:
    """Return the rows with their `flow` in veh/h, and whether it `is_faulty`. `durations` are the rows', in s."""
    flows, interval = read_flows(sheet, roles["flow"], durations)[rows.index], float(np.nanmedian(durations))
    known, time, flow = flows[flows >= 0], sheet.sources["time"], sheet.sources["flow"]
    is_too_long = interval > DAY and time.unit_from == "assumed"
    if is_too_long or (len(known) and np.quantile(known, 0.75) > _MOST_USUAL_FLOW):
        raise InputError(
            f"by the column {time.column!r}, a row lasts {interval:g} s, and {flow.column!r} then holds flows of "
            f"{np.quantile(known, 0.75) if len(known) else 0:,.0f} veh/h. Write times as hh:mm, or give the units, "
            "as in the headings `time (min)` and `flow (veh/h)`."
        )
    if time.unit_from == "assumed" and interval < _LEAST_USUAL_INTERVAL:
        sheet.warnings.append(
            f"Rows {interval:g} s apart are unusual. If the times are minutes, name their column `time (min)`, "
            "or give `detectors` --units time=min."
        )
    # Counts that were turned into veh/h are multiples of the intervals in an hour, and counts themselves are small.
    hourly = 3600 / interval
    may_be_counts = hourly > 1 and (known * hourly < _MOST_USUAL_FLOW).all() and not (known % 1).any()
    if flow.unit_from == "assumed" and may_be_counts and (known % hourly).any():
        sheet.warnings.append(
            "The flows are read in veh/h. If they are the cars in each row, name their column `count`, "
            "or give `detectors` --units flow=count."
        )
    is_faulty = (flows < 0) | (flows > _MOST_FLOW)
    if "observed" in roles:
        observed = sheet.text(roles["observed"], "observed")[rows.index]
        is_faulty |= observed.str.fullmatch(r"(?i)0+([.,]0*)?\s*%?|false|no").to_numpy(bool)
    return rows.assign(flow=np.where(is_faulty, np.nan, flows), is_faulty=is_faulty)


def sum_lanes(rows: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Return one row for each station and time. It is a hole unless each of the station's lanes has a flow."""
    keys = ["station", "time"]
    distinct = rows.drop_duplicates([*keys, "lane", "flow", "speed"])
    if (is_twice := distinct.duplicated([*keys, "lane"])).any():
        raise InputError(
            f"line {distinct['line'][is_twice].iloc[0]} repeats a station's time, with other values. If such rows are "
            "other stations or lanes, name that column `station` or `lane`."
        )
    if count := len(rows) - len(distinct):
        sheet.warnings.append(f"{count} rows repeat others, and are left out. If they are lanes, add a column `lane`.")
    if distinct["lane"].nunique() == 1:
        return distinct
    timed_flow = distinct["flow"].where(distinct["speed"].notna())
    groups = distinct.assign(timed_flow=timed_flow, moment=timed_flow * distinct["speed"]).groupby(keys)
    sums = groups.first().assign(**groups[["flow", "timed_flow", "moment"]].sum(), lanes=groups["flow"].count())
    sums = sums.reset_index()
    is_whole = sums["lanes"] == sums["station"].map(distinct.groupby("station")["lane"].nunique())
    speed = sums["moment"] / sums["timed_flow"].where(sums["timed_flow"] > 0)
    return sums.assign(flow=sums["flow"].where(is_whole), speed=speed.where(is_whole))
