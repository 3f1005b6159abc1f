"""Leaves out the rows of pedestrians and freight, which some files list among the vehicles."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sumo_vtg.errors import InputError
from sumo_vtg.readers.fcd import attribute_keys
from sumo_vtg.readers.sheet import Sheet

_ID_KEY = re.compile("(?:vehicle|veh|car|track|agent|object)?id|vehicle")
_TYPE_KEY = re.compile("(?:vehicle|veh|v|agent|object)?(?:type|class|category)|typemostcommon")
_NO_VEHICLE = re.compile("(?i)(?:pedestrian|person|default_pedtype|default_containertype)(?:[/@].*)?")
_TGSIM_PERSON = re.compile(r"0(\.0)?")  # in the column `type_most_common` of its city files


def _words(sheet: Sheet, key: str) -> tuple[NDArray[np.intp], list[str]]:
    """Return a column as codes and the stripped words that they stand for, without marking it as used."""
    codes, words = pd.factorize(sheet.cells[key].astype(object), use_na_sentinel=False)
    return codes, ["" if pd.isna(word) else str(word).strip() for word in words]


def _lacks_vehicle_entries(sheet: Sheet, fcd_keys: dict[str, str]) -> NDArray[np.bool_]:
    """Return which rows of SUMO's FCD output lack what each of its vehicles has: an entry for its leader, or a lane."""
    for key in filter(None, map(fcd_keys.get, ("leadergap", "lane"))):
        codes, words = _words(sheet, key)
        if any(words):
            return np.array([not word for word in words])[codes]
    return np.zeros(len(sheet.line_numbers), bool)


def keep_vehicles(sheet: Sheet) -> None:
    """Remove the rows that are known to be no vehicle's, and note how many they were. Bicycles are vehicles."""
    fcd_keys = attribute_keys(sheet.columns)
    if not (id_key := fcd_keys.get("id") or next(filter(_ID_KEY.fullmatch, sheet.columns), None)):
        return  # in one car's log, a type is that of its radar's target
    is_other = _lacks_vehicle_entries(sheet, fcd_keys)
    for key in (key for key in sheet.columns if _TYPE_KEY.fullmatch(key) or key == fcd_keys.get("type")):
        codes, words = _words(sheet, key)
        patterns = (_NO_VEHICLE, _TGSIM_PERSON) if key == "typemostcommon" else (_NO_VEHICLE,)
        is_other |= np.array([any(pattern.fullmatch(word) for pattern in patterns) for word in words])[codes]
    codes, ids = _words(sheet, id_key)
    is_other &= np.array(list(map(bool, ids)))[codes]  # FCD has a row with no id for a time with no traffic
    if is_other.all():
        raise InputError("it holds only pedestrians or containers, and no vehicle.")
    if is_other.any():
        sheet.notes.append(f"{is_other.sum()} rows of pedestrians or containers are left out.")
        sheet.cells = {key: cells[~is_other] for key, cells in sheet.cells.items()}
        sheet.line_numbers = sheet.line_numbers[~is_other]
