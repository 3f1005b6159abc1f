"""Reads users' text files in any encoding, and writes results so that a file is either complete or absent."""

from __future__ import annotations

import codecs
import errno
import gzip
import hashlib
import io
import json
import math
import os
import re
import tomllib
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from sumo_vtg.common.versions import FORMAT
from sumo_vtg.errors import InputError, ResultWarning

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
FIGURE_FORMATS = ("png", "pdf", "svg")

# Matches text that a spreadsheet would run as a formula. It does not match SUMO's many ids like "-123#0".
_FORMULA = r"[=+@]|-.*[(|!]"
_PARSE_ERRORS = (ValueError, RecursionError)  # Python also refuses thousands of digits, or of brackets
_ROWS_AT_ONCE = 200_000
_LOCKS_UNSUPPORTED = {errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL}


def shipped(folder: str) -> Path:
    """Return the path of the `scenarios` or `networks` folder that comes with the package.

    It is inside the package once that is installed, and beside it in a checkout.
    """
    package = Path(__file__).parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


def absolute(path: PathLike) -> Path:
    """Make a path absolute, without following the file itself if it is a symbolic link.

    The files that a linked file refers to are then looked for beside the link, not beside its target.
    """
    return Path(path).parent.resolve() / Path(path).name


def require_files(*paths: PathLike | None) -> None:
    """Raise `InputError` for the first path that is not an existing file. None is skipped."""
    for path in paths:
        if path is not None and not Path(path).is_file():
            raise InputError(f"{path} is a folder, not a file." if Path(path).is_dir() else f"There is no file {path}.")


def unpack(data: bytes, path: PathLike) -> bytes:
    """Decompress `data` if it is gzipped, and otherwise return it as it is. `path` is for the error message."""
    try:
        return gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"Cannot read {path}: {error}.") from None


def read_bytes(path: PathLike) -> bytes:
    """Return a file's content, decompressed if it is gzipped. Raise `InputError` if it cannot be read."""
    try:
        return unpack(Path(path).read_bytes(), path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def decode(data: bytes, path: PathLike) -> str:
    """Decode UTF-8 or UTF-16, with or without a byte order mark, or UTF-32 with one.

    Anything else is read as Windows-1252, with a warning that names `path`.
    """
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        message = f"{path} is not UTF-8, so it is read as Windows-1252. If names look wrong, save it as UTF-8."
        warnings.warn(message, ResultWarning, 2)
        return data.decode("cp1252", errors="replace")


def read_text(path: PathLike) -> str:
    """Return the text of a file, which may be gzipped, as `to_text` decodes it."""
    return to_text(read_bytes(path), path)


def to_text(data: bytes, path: PathLike) -> str:
    """Decode a file's content, drop any byte order mark, and turn every kind of line ending into a newline."""
    return decode(data, path).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a TOML file. Its `format` key, if it has one, is checked and left out of the result."""
    text = read_text(path)
    try:
        content = tomllib.loads(text)
    except _PARSE_ERRORS as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    check_format(content.pop("format", FORMAT), path)
    return content


def read_json(path: PathLike) -> Any:
    text = read_text(path)
    try:
        return json.loads(text)
    except _PARSE_ERRORS as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None


def require_keys(content: Any, keys: Iterable[str], path: PathLike) -> None:
    """Raise `InputError` if a stored file's content, a dict or a table, lacks one of these keys or columns."""
    if missing := [key for key in keys if not hasattr(content, "keys") or key not in content]:
        raise InputError(f"{path} is damaged: it has no {missing[0]!r}.")


def check_format(found: object, path: PathLike) -> None:
    """Raise `InputError` unless `found`, the format number in the file at `path`, is the one that we can read."""
    if str(found) != str(FORMAT):
        raise InputError(f"{path} has format {found!r}; this release of sumo-vtg reads format {FORMAT}.")


def check_figure_format(name: str) -> str:
    """Return a figure's file format in lower case. Raise `InputError` if it is not png, pdf or svg."""
    if name.lower() not in FIGURE_FORMATS:
        raise InputError(f"A figure's format is png, pdf or svg, not {name!r}.")
    return name.lower()


def make_folder(path: PathLike) -> Path:
    """Create a folder and its parents if they are missing, and return it. Raise `InputError` if that fails."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {path} as a folder: {error.strerror}.") from None
    return Path(path)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock a folder against other sweeps, and delete the partial files that a killed writer has left in it.

    The operating system drops the lock when the process ends, so a killed process leaves no stale lock. A folder that
    is already locked raises `InputError`. On a file system without locks, this only warns.
    """
    from filelock import FileLock, Timeout

    # Without native locks, filelock would fall back to a marker file, which a killed sweep would leave behind.
    native_only: dict[str, Any] = {"fallback_to_soft": False} if hasattr(FileLock, "fallback_to_soft") else {}
    lock = FileLock(make_folder(folder) / ".lock", **native_only)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another sweep is running in {folder}.") from None
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _LOCKS_UNSUPPORTED:
            raise
        warnings.warn(f"The file system of {folder} has no locks. Start no second sweep there.", ResultWarning, 3)
    else:
        for partial in folder.rglob(".*.partial"):  # left by a killed writer
            partial.unlink()
    try:
        yield
    finally:
        lock.release()


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write to a temporary file and then rename it, so that `path` never holds only a part of the content."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def plain(value: Any) -> Any:
    """Convert a value, including NumPy's, to the types that JSON has. A number that is not finite becomes None."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2, allow_nan=False) + "\n"


def write_json(path: Path, value: Any) -> None:
    write_atomically(path, to_json(value))


def to_toml_value(value: Any) -> str:
    """Format a value as inline TOML, which is how `--set` reads it."""
    value = value.model_dump() if hasattr(value, "model_dump") else value
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {to_toml_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(to_toml_value, value))}]"
    return str(value) if value in (math.inf, -math.inf) else json.dumps(value, default=str, ensure_ascii=False)


def _csv_text(text: str) -> str:
    """Quote text for CSV where needed. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    text = f"'{text}" if re.match(_FORMULA, text) else text
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text


def _csv_column(column: pd.Series) -> list[str]:
    """Format a column's values for CSV. A missing value becomes an empty string.

    Each distinct value is formatted only once, which takes a third of the time of pandas' own writer.
    """
    import numpy as np

    if column.dtype == object and not set(map(type, column.to_numpy())) <= {str, type(None), float}:
        column = column.map(str, na_action="ignore")
    codes, values = column.factorize()
    if column.dtype.kind == "f":
        words = ("%.12g\n" * len(values) % tuple(values.tolist())).splitlines()
    else:
        words = [_csv_text(value) if isinstance(value, str) else str(value) for value in values]
    return np.array([*words, ""], object)[codes].tolist()


def to_csv(table: pd.DataFrame) -> str:
    """Format a table as CSV, without its index and with 12 significant digits."""
    parts = [",".join(_csv_text(str(name)) for name in table.columns)]
    for start in range(0, len(table), _ROWS_AT_ONCE):
        columns = [_csv_column(column) for _, column in table.iloc[start : start + _ROWS_AT_ONCE].items()]
        parts.append("\n".join(map(",".join, zip(*columns, strict=True))))
    return "\n".join([*parts, ""])


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_atomically(path, to_csv(table))


def read_table(path: Path) -> pd.DataFrame:
    """Read back what `write_csv` wrote. Names stay text, so a car called "007" or "NA" keeps its name."""
    import pandas as pd

    names = dict.fromkeys(("vehicle", "leader", "law", "lane", "edge", "station"), object)
    if not (content := read_bytes(path)).endswith(b"\n"):
        raise InputError(f"{path} is damaged: it is empty or cut off.")
    try:
        table = pd.read_csv(io.BytesIO(content), dtype=names, keep_default_na=False, na_values=[""])
    except ValueError as error:
        raise InputError(f"{path} is damaged: {str(error).strip()}.") from None
    for name in names.keys() & set(table):
        table[name] = table[name].map({text: strip_formula_guard(text) for text in table[name].dropna().unique()})
    return table


def read_trajectories(path: Path, rows: int | None = None) -> pd.DataFrame:
    """Read back stored trajectories, and refuse a damaged file. `rows` is how many it should have, if that is known."""
    table, numbers = read_table(path), ("time", "position", "speed", "gap")
    require_keys(table, ("vehicle", "law", *numbers), path)
    if len(table) and (text := [name for name in numbers if table[name].dtype.kind not in "fi"]):
        raise InputError(f"{path} is damaged: its column {text[0]!r} holds text.")
    if rows is not None and len(table) != rows:
        warnings.warn(f"{path} has {len(table):,} rows, and was stored with {rows:,}.", ResultWarning, 2)
    return table


def strip_formula_guard(text: str) -> str:
    """Remove the apostrophe that `to_csv` puts before text that looks like a formula."""
    return text[1:] if text.startswith("'") and re.match(_FORMULA, text[1:]) else text


def digest(*parts: Any) -> str:
    """Return a hash of 16 hex digits over all the parts. Each is bytes, or anything that JSON can hold."""
    state = hashlib.sha256()
    for part in parts:
        state.update(part if isinstance(part, bytes) else json.dumps(plain(part), sort_keys=True).encode())
    return state.hexdigest()[:16]


def fingerprint(*paths: PathLike | None) -> str:
    """Return a hash of the files' content, whatever their names. None is skipped."""
    return digest([digest(read_bytes(path)) for path in paths if path])


def file_name(text: str) -> str:
    """Turn text into a file name of at most 60 characters that is safe on every file system."""
    return re.sub(r"[^\w.-]+", "_", text, flags=re.ASCII).strip("._")[:60] or "unnamed"
