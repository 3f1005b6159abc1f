"""Reads OpenACC's platoons: a column `Speedk` for each car k, and `IVSk` for the gap between cars k and k + 1."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from sumo_vtg.readers.recording import RawRecording
from sumo_vtg.readers.sheet import Sheet, column_key

NAME = "OpenACC"
_GAP_SETTINGS = {
    "s": "min",
    "shortest": "min",
    "short": "min",
    "m": "medium",
    "l": "max",
    "longest": "max",
    "long": "max",
}


def _car_numbers(columns: Collection[str]) -> list[int]:
    """Return the numbers of the cars that have a speed column, from the front of the platoon to the back."""
    return sorted(int(match[1]) for name in columns if (match := re.fullmatch(r"speed(\d+)", name)))


def matches(columns: Collection[str]) -> bool:
    """Return whether these column keys are OpenACC's: a time and numbered speeds."""
    return "time" in columns and "speed" not in columns and bool(_car_numbers(columns))


def read(sheet: Sheet) -> RawRecording:
    """Read the platoon. The lines above the header give the cars' models, whether ACC was on, and its gap setting."""
    metadata = {column_key(row[0]): [cell.strip() for cell in row[1:]] for row in sheet.preamble if row}
    order, present = metadata.get("vehicleorder", []), _car_numbers(sheet.columns)
    expected = range(1, max(present[-1], max((k for k, name in enumerate(order, 1) if name), default=0)) + 1)
    models = {k: (order[k - 1] if k <= len(order) else "") or f"car{k}" for k in expected}
    names = {k: model if list(models.values()).count(model) == 1 else f"{model} ({k})" for k, model in models.items()}
    mode = {"1": "acc", "0": "human"}.get(next(iter(metadata.get("acc", [])), "")[:1], "unknown")
    setting = next(iter(metadata.get("distancesetting", [])), "").lower()

    raw = RawRecording(pd.DataFrame(), models={names[k]: models[k] for k in present}, is_platoon=True)
    raw.settings = dict.fromkeys(raw.models, _GAP_SETTINGS.get(setting, setting) or "unknown")
    sheet.notes += [f"{names[k]} has no column Speed{k}." for k in expected if k not in present]
    time, cars = sheet.numbers("time"), []
    for k in present:
        follows = k - 1 in present and f"ivs{k - 1}" in sheet.columns
        if k > 1 and not follows:
            missing = f"IVS{k - 1}" if k - 1 in present else f"Speed{k - 1}"
            sheet.notes.append(f"{names[k]} is not measured as a follower: there is no column {missing}.")
            if k == present[-1] and "gap" in sheet.columns:
                sheet.notes.append("To read it as any table, use --columns.")
        law = mode
        if f"driver{k}" in sheet.columns:
            driver = sheet.text(f"driver{k}").str.lower()
            law = driver.where(driver.isin(["acc", "human"]), mode).to_numpy()
        car = {
            "time": time,
            "vehicle": names[k],
            "law": law,
            "speed": sheet.numbers(f"speed{k}", "speed"),
            "gap": sheet.numbers(f"ivs{k - 1}", "gap") if follows else np.nan,
            "leader": names[k - 1] if follows else None,
        }
        cars.append(pd.DataFrame(car).astype({"leader": object}))
    # One entry stands for all cars' columns, so the user is shown "Speedk" rather than "Speed1".
    for role in sheet.sources.keys() & {"speed", "gap"}:
        sheet.sources[role] = sheet.sources[role]._replace(
            column=re.sub(r"\d+", "k", sheet.sources[role].column, count=1)
        )
    raw.rows = pd.concat(cars, ignore_index=True)
    return raw
