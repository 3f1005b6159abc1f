"""Takes the table out of a MATLAB file: one matrix, or vectors of one length that are its columns."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.readers.roles import join_names

_MOST_COLUMNS = 100


class MatlabTable(NamedTuple):
    names: list[str]
    """The vectors' names. A matrix has none."""
    values: NDArray[Any]
    """The numbers, with a row for each sample."""
    remarks: list[str]
    """What the user should check about the choice that was made."""


def _arrays(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield the real vectors and matrices with their names. A struct's field is named as in "run.speed"."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.ndim in (1, 2) and name[:2] != "__":
            yield prefix + name, value


def _load(data: bytes) -> dict[str, NDArray[Any]]:
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("this MATLAB file is of version 7.3, which is HDF5. Save it again with save(..., '-v7').")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return dict(_arrays(loadmat(io.BytesIO(data), simplify_cells=True)))
    except Exception as error:
        raise InputError(f"this is a MATLAB file that cannot be read: {error}.") from None


def _tables(arrays: Mapping[str, NDArray[Any]]) -> list[list[str]]:
    """Return the names in each possible table, the longest first: a matrix, or the vectors of one struct and length."""
    groups: dict[Any, list[str]] = {}
    for name, values in arrays.items():
        groups.setdefault(name if values.ndim == 2 else (name.rpartition(".")[0], len(values)), []).append(name)
    tables = [names for names in groups.values() if len(names) > 1 or arrays[names[0]].ndim == 2]
    return sorted(tables, key=lambda names: -max(arrays[names[0]].shape))


def _header(names: list[str]) -> list[str]:
    return [name.rpartition(".")[2] for name in names] if len(names) > 1 else []


def read_matlab(data: bytes, wanted: str | None, is_header: Callable[[list[str]], bool]) -> MatlabTable:
    """Return the table in a MATLAB file. `wanted` names a matrix or a struct, where the file holds several.

    Vectors whose names make a known header come before anything else.
    """
    arrays = _load(data)
    if wanted:
        if not (chosen := {key: x for key, x in arrays.items() if wanted == key or key.startswith(f"{wanted}.")}):
            raise InputError(f"there is no matrix or struct {wanted!r}. {suggestion(wanted, arrays)}")
        arrays = chosen
    if not (tables := _tables(arrays)):
        raise InputError("it holds no matrix of real numbers. Save a MATLAB table with writetable, as CSV.")
    names = next((names for names in tables if is_header(_header(names))), tables[0])
    if len(names) == 1 and len(matrices := [name for name, values in arrays.items() if values.ndim == 2]) > 1:
        raise InputError(f"it holds the matrices {join_names(matrices)}. Choose one with --sheet.")
    values, remarks = np.column_stack([arrays[name] for name in names]), []
    if len(names) == 1 and values.shape[1] > max(_MOST_COLUMNS, len(values)):
        values = values.T
        remarks.append(f"{names[0]} is far wider than long, so its rows are taken as columns.")
    if others := [name for name, x in arrays.items() if name not in names and max(x.shape) > len(values) / 4]:
        remarks.append(f"{join_names(others)}: not read, for another length or struct. --sheet chooses a struct.")
    return MatlabTable(_header(names), values, remarks)
