"""Takes the table out of a MATLAB file: one matrix, or vectors of one length that are its columns."""

import io
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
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
    remark: str = ""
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


def read_matlab(data: bytes, wanted: str | None) -> MatlabTable:
    """Return the table in a MATLAB file. `wanted` names a matrix or a struct, where the file holds several."""
    arrays = _load(data)
    if wanted:
        if not (chosen := {key: x for key, x in arrays.items() if wanted == key or key.startswith(f"{wanted}.")}):
            raise InputError(f"there is no matrix or struct {wanted!r}. {suggestion(wanted, arrays)}")
        arrays = chosen
    matrices = [name for name, values in arrays.items() if values.ndim == 2]
    if len(matrices) > 1:
        raise InputError(f"it holds the matrices {join_names(matrices)}. Choose one with --sheet.")
    lengths = Counter(len(values) for values in arrays.values() if values.ndim == 1)
    length = max((length for length, count in lengths.items() if count > 1), default=0)
    if matrices and max(arrays[matrices[0]].shape) > length:
        values = arrays[matrices[0]]
        if values.shape[1] > max(_MOST_COLUMNS, len(values)):
            return MatlabTable([], values.T, f"{matrices[0]} is far wider than long, so its rows are taken as columns.")
        return MatlabTable([], values)
    if not length:
        raise InputError("it holds no matrix of real numbers. Save a MATLAB table with writetable, as CSV.")
    vectors = {name: values for name, values in arrays.items() if values.shape == (length,)}
    short = [name.rpartition(".")[2] for name in vectors]
    return MatlabTable(short if len(set(short)) == len(short) else list(vectors), np.column_stack([*vectors.values()]))
