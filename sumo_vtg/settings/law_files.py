"""A law that is a file: an ONNX network, a C library or an FMU, with the settings that say how to call it."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, lru_cache
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from sumo_vtg.common.contents import Contents
from sumo_vtg.common.files import absolute, digest, read_bytes, require_files
from sumo_vtg.common.user_code import require_trust
from sumo_vtg.errors import InputError
from sumo_vtg.laws import AnyLaw
from sumo_vtg.laws.external.base import Controller, ControllerFile, FileOptions, Source, weight_file_names
from sumo_vtg.laws.external.law import file_law
from sumo_vtg.laws.needs import Needs, needs_of
from sumo_vtg.settings.base import LARGEST, Positive, SettingsTable, as_list, flatten, validate
from sumo_vtg.settings.cars import DEFAULT_CAR, Car
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.schema import Settings, Step

_LOADERS = {r"\.onnx": "network", r"\.fmu": "fmu", r"\.so(\.\d+)*|\.dll|\.dylib": "c_library"}
"""The module of `laws.external` that loads a file, by the end of the file's name."""
_OWN_KEYS = {"network": ["output_name"], "fmu": ["output_name", "parameters"], "c_library": ["function"]}
_SHARED_KEYS = ["inputs", "units", "output", "response_time", "sample_time", "time_gap"]


def _loader_of(name: str) -> str | None:
    return next((module for end, module in _LOADERS.items() if re.search(f"(?i)(?:{end})$", name)), None)


def is_controller_file(name: str) -> bool:
    return _loader_of(name) is not None


def names_a_law_file(name: Any) -> bool:
    """Return True for ``file.py:Name``, and for the path of a controller file."""
    return isinstance(name, str) and (".py:" in name or is_controller_file(name))


def _source(entry: Any) -> Source:
    with suppress(ValueError, TypeError, OverflowError):
        if abs(number := float(entry)) <= LARGEST:
            return number
    if not isinstance(entry, str):
        raise ValueError("should hold names of inputs, and numbers")
    return entry


def _sources(entries: Any) -> list[Source]:
    if not (sources := list(map(_source, as_list(entries)))):
        raise ValueError("should not be empty")
    return sources


def _read_inputs(value: Any) -> Any:
    if not isinstance(value, dict):
        return _sources(value)
    # Text stays a name here, since PyTorch names a network's outputs by numbers.
    return {key: [x] if isinstance(x, str) and x.isdecimal() else _sources(x) for key, x in flatten(value).items()}


def _read_table(value: Any) -> Any:
    """Return a table whose names may hold dots. It may also be text such as ``speed=km/h,gap=ft``."""
    if isinstance(value, str) and "=" in value:
        return {key.strip(): x.strip() for key, _, x in (pair.partition("=") for pair in as_list(value))}
    return flatten(value) if isinstance(value, dict) else value


class _LawTable(SettingsTable):
    inputs: Annotated[Any, BeforeValidator(_read_inputs)] = None
    units: Annotated[dict[str, str], BeforeValidator(_read_table)] = {}
    output: Literal["acceleration", "speed"] = "acceleration"
    output_name: str | None = None
    function: str | None = None
    parameters: Annotated[dict[str, Any], BeforeValidator(_read_table)] = {}
    sample_time: Step | None = None
    response_time: Positive = 0.1
    time_gap: Positive | None = None


class _Checked(SettingsTable):
    """It puts "law." before the keys in messages."""

    law: _LawTable


def _weight_files(path: Path, content: bytes) -> dict[str, bytes]:
    """Return the files in which an ONNX network keeps its weights, if it does not hold them itself."""
    names = weight_file_names(content)
    for name in names:
        if not (path.parent / name).is_file():
            raise InputError(f"{path.name} keeps its weights in {name}, and that file must lie beside it.")
    return {name: (path.parent / name).read_bytes() for name in names}


@lru_cache(maxsize=32)
def _load(file: ControllerFile, options: str) -> Controller:
    """Load a file once in each process. `options` are its `FileOptions` as JSON."""
    module = import_module(f"sumo_vtg.laws.external.{_loader_of(file.name)}")
    return module.load(file, FileOptions(**json.loads(options)))


@dataclass(frozen=True)
class FileChoice(LawChoice):
    """A controller file. Its `template` is the `ControllerFile`."""

    usual: Mapping[str, Any] = field(default_factory=dict)
    """The ``[law]`` table when the law was chosen. It decides which inputs the law needs."""

    @classmethod
    def of(cls, label: str, argument: str, path: Path, fixed: dict[str, Any], settings: Settings) -> "FileChoice":
        if _loader_of(path.name) != "network":  # a network holds only numbers and operators
            require_trust(path)
        require_files(path)
        content = read_bytes(path)
        companions = _weight_files(path, content) if _loader_of(path.name) == "network" else {}
        file = ControllerFile(digest(content, *companions.values()), absolute(path), content, companions)
        return cls(label, argument, file, fixed, file.fingerprint, settings.law)

    @property
    def _keys(self) -> list[str]:
        return [*_SHARED_KEYS, *_OWN_KEYS[str(_loader_of(self.template.name))]]

    def _options(self, law_table: Mapping[str, Any]) -> FileOptions:
        given = {key: value for key, value in {**law_table, **self.fixed}.items() if key in self._keys}
        for key in self.fixed.keys() - given.keys():  # one entry of a variant's table, which a sweep varies
            table, _, entry = key.partition(".")
            if entry and isinstance(entries := _read_table(given.get(table, {})), dict):
                given[table] = entries | {entry: self.fixed[key]}
        return FileOptions(**validate(_Checked, {"law": given}).law.model_dump())

    def _controller(self, options: FileOptions) -> Controller:
        return _load(self.template, json.dumps(asdict(replace(options, time_gap=None)), default=str))

    def build(self, settings: Settings, car: Car = DEFAULT_CAR) -> AnyLaw:
        options = self._options(settings.law)
        return file_law(self.template.name, self._controller(options), options)

    @cached_property
    def needs(self) -> Needs:
        with suppress(InputError):  # `build` says what is wrong, unless the varied values put it right
            options = self._options(self.usual)
            return needs_of(file_law(self.template.name, self._controller(options), replace(options, time_gap=1.0)))
        return Needs("python")

    def parameter_names(self) -> list[str]:
        """Return the keys that can act: `time_gap` only if the file takes it, `response_time` only for a speed."""
        unused = set()
        with suppress(InputError):
            options = self._options(self.usual)
            if options.output != "speed":
                unused.add("response_time")
            if "time_gap" not in (source for source, _ in self._controller(options).sources):
                unused.add("time_gap")
        return [key for key in self._keys if key not in unused]

    def identity(self, settings: Settings) -> str:
        return digest(self.fingerprint, repr(self.fixed))

    def contents(self, settings: Settings) -> Contents:
        return Contents()  # it has its file's content, and holds no path

    def describe(self, settings: Settings) -> dict[str, Any]:
        options = self._options(settings.law)
        about = {key: value for key, value in asdict(options).items() if value and key in self.parameter_names()}
        inputs = ", ".join(f"{x:g}" if isinstance(x, float) else x for x, _ in self._controller(options).sources)
        return {"name": self.argument, "fingerprint": self.fingerprint} | flatten(about | {"inputs": inputs})
