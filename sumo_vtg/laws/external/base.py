"""What the kinds of controller file share: the file, the user's settings for it, and what loading it gives."""

import importlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from sumo_vtg.errors import InputError

Source = str | float
"""What one of a file's inputs gets: a signal by its name, or a constant."""
_EXTERNAL_DATA = re.compile(rb"\x0a\x08location\x12([\x01-\x7f])")  # how ONNX stores the name of a file of weights


@dataclass(frozen=True)
class ControllerFile:
    """A file with its content, so that it travels to workers, and cannot change during a sweep."""

    fingerprint: str
    path: Path
    content: bytes = field(compare=False, repr=False)
    companions: Mapping[str, bytes] = field(compare=False, repr=False, default_factory=dict)
    """The further files that it refers to, by their paths from its folder."""

    @property
    def name(self) -> str:
        return self.path.name


@dataclass(frozen=True)
class FileOptions:
    """The settings of a law that is a file. The manual's page on bringing a controller explains each."""

    inputs: list[Source] | dict[str, list[Source]] | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    output: str = "acceleration"
    output_name: str | None = None
    function: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    sample_time: float | None = None
    response_time: float = 0.1
    time_gap: float | None = None


class Port(NamedTuple):
    """One input or output of a file: its name there, how many numbers it holds, and the unit that the file states."""

    name: str
    size: int = 1
    unit: str = ""

    def __str__(self) -> str:
        return self.name if self.size == 1 else f"{self.name} ({self.size} numbers)"


class Controller(NamedTuple):
    """A file that has been loaded. Its numbers are in the file's own units."""

    sources: list[tuple[Source, Port]]
    """For each number that it takes, in order: where that comes from, and the input that it belongs to."""
    output: Port
    start: Callable[[float], Callable[..., float]]
    """Given the sample time in s, it returns one car's own function from those numbers to the output."""
    call_for_all: Callable[[Any], Any] | None = None
    """A function from an array with a row of numbers per car to their outputs, if the file allows that."""


def weight_file_names(network: bytes) -> list[str]:
    """Return the paths, from its own folder, of the files in which an ONNX network keeps its weights."""
    found = (network[x.end() : x.end() + x[1][0]].decode(errors="replace") for x in _EXTERNAL_DATA.finditer(network))
    # ONNX Runtime refuses a path that leaves that folder, so such a file need not be read.
    return sorted({name for name in found if not Path(name).anchor and ".." not in Path(name).parts})


def import_extra(module: str, extra: str, file: ControllerFile) -> ModuleType:
    """Import a package that a plain install does not bring."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f'{file.name} needs the extra "{extra}": pip install ".[{extra}]" in the checkout.') from None
