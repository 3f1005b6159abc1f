"""An FMI 2 or 3 co-simulation FMU as a controller, run by FMPy."""

import io
import math
import sys
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from functools import lru_cache
from itertools import accumulate
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from sumo_vtg.common.user_code import private_imports
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.laws.external.base import Controller, ControllerFile, FileOptions, Port, import_extra
from sumo_vtg.laws.external.binaries import private_copy
from sumo_vtg.laws.external.signals import choose_output, connect_inputs

_REAL_TYPES = ("Real", "Float64", "Float32")


class _Unpacked(NamedTuple):
    """An FMU in a temporary folder, which lasts as long as this object."""

    name: str
    folder: TemporaryDirectory[str]
    description: Any
    binary: Path
    code: bytes

    @property
    def is_fmi2(self) -> bool:
        return self.description.fmiVersion.startswith("2")


@lru_cache(maxsize=16)
def _unpack(file: ControllerFile) -> _Unpacked:
    fmpy = import_extra("fmpy", "fmu", file)
    folder = TemporaryDirectory(prefix="sumo-vtg-", ignore_cleanup_errors=True)
    try:
        fmpy.extract(io.BytesIO(file.content), folder.name)
        description = fmpy.read_model_description(folder.name, validate=False)
    except Exception as error:
        raise InputError(f"{file.name} is no FMU that FMPy can read: {str(error).rstrip('.')[:200]}.") from None
    if description.fmiVersion.startswith("1") or not description.coSimulation:
        kind = "for co-simulation" if description.coSimulation else "with no co-simulation"
        raise InputError(f"{file.name} is FMI {description.fmiVersion} {kind}. Export it for FMI 2 or 3 co-simulation.")
    platform = fmpy.platform if description.fmiVersion.startswith("2") else fmpy.platform_tuple
    binaries = Path(folder.name, "binaries")
    binary = binaries / platform / (description.coSimulation.modelIdentifier + fmpy.sharedLibraryExtension)
    if not binary.is_file():
        others = sorted({path.parent.name for path in binaries.glob("*/*")} - {platform})
        found = f"binaries for {', '.join(others)} only" if others else "no binary"
        raise InputError(f"{file.name} has {found}, and this platform is {platform}. Export or compile it for that.")
    return _Unpacked(file.name, folder, description, binary, binary.read_bytes())


def _port(variable: Any) -> Port:
    unit = variable.unit or getattr(variable.declaredType, "unit", None) or ""
    return Port(variable.name, math.prod(variable.shape or ()), unit)


def _check_parameter(file: ControllerFile, name: str, value: Any, known: dict[str, Any]) -> None:
    if name not in known:
        hint = suggestion(name, known)[:300] if known else "It has none."
        raise InputError(f"{file.name} has no parameter {name!r}. {hint}")
    variable, values = known[name], value if isinstance(value, list) else [value]
    fits: Callable[[Any], bool] = (
        (lambda x: isinstance(x, str))
        if variable.type == "String"
        else (lambda x: isinstance(x, int | float) and (variable.type in _REAL_TYPES or x % 1 == 0))
    )
    if len(values) != _port(variable).size or not all(map(fits, values)):
        raise InputError(f"The parameter {_port(variable)} of {file.name} is of type {variable.type}, not {value!r}.")


@contextmanager
def _own_python_modules(resources: Path) -> Iterator[None]:
    """Let an FMU that is written in Python import its modules afresh, and not find those of another car or FMU."""
    if not any(resources.glob("*.py")):
        yield
        return
    with private_imports(resources):
        yield
    sys.path[:] = dict.fromkeys(sys.path)  # each instance adds its folder again


def _instantiate(fmu: _Unpacked) -> Any:
    """Return an instance with its own copy of the binary, since many FMUs keep their state in statics."""
    from fmpy.fmi2 import FMU2Slave
    from fmpy.fmi3 import FMU3Slave

    # FMPy finds the binary by the model's identifier. If it cannot load it, it leaves the working folder changed.
    with private_copy(fmu.code, fmu.binary.parent, fmu.binary.suffix) as path, chdir(Path.cwd()):
        try:
            slave = (FMU2Slave if fmu.is_fmi2 else FMU3Slave)(
                guid=fmu.description.guid,
                modelIdentifier=Path(path).stem,
                instanceName=fmu.binary.stem,
                unzipDirectory=fmu.folder.name,
            )
            with _own_python_modules(Path(fmu.folder.name, "resources")):
                slave.instantiate()
        except Exception as error:
            cause = str(error).replace(path, fmu.binary.name).rstrip(".")
            raise InputError(f"FMPy cannot start {fmu.name}: {cause}.") from None
    return slave


class _Instance:
    """One car's instance of an FMU."""

    def __init__(self, fmu: _Unpacked, inputs: Sequence[Any], output: Any, sample_time: float) -> None:
        self._fmu, self._sample_time, self._samples = fmu, sample_time, 0
        self._slave = _instantiate(fmu)
        weakref.finalize(self, _free, self._slave).atexit = False
        ends = accumulate(_port(variable).size for variable in inputs)
        self._setters = [(self.setter(x), slice(end - _port(x).size, end)) for x, end in zip(inputs, ends, strict=True)]
        self._get, self._output = getattr(self._slave, f"get{output.type}"), [output.valueReference]

    def setter(self, variable: Any) -> Callable[[Sequence[Any]], None]:
        """Return a function that sets a variable to a list of values."""
        kind = variable.type.replace("Enumeration", "Integer" if self._fmu.is_fmi2 else "Int64")
        set_values, references = getattr(self._slave, f"set{kind}"), [variable.valueReference]
        if kind in (*_REAL_TYPES, "String"):
            return lambda values: set_values(references, values)
        return lambda values: set_values(references, list(map(round, values)))

    def _set_inputs(self, numbers: Sequence[float]) -> None:
        for set_values, part in self._setters:
            set_values(numbers[part])

    def __call__(self, *numbers: float) -> float:
        """Set the inputs, take one step of the sample time, and return the output."""
        if not self._samples:  # it is initialised only now, so that its state can start from the first inputs
            if self._fmu.is_fmi2:
                self._slave.setupExperiment(startTime=0.0)
            self._slave.enterInitializationMode()
            self._set_inputs(numbers)
            self._slave.exitInitializationMode()
        self._set_inputs(numbers)
        events = self._slave.doStep(self._samples * self._sample_time, self._sample_time)
        if not self._fmu.is_fmi2 and events[1]:
            raise RuntimeError("the FMU has asked to end the simulation")
        self._samples += 1
        return self._get(self._output)[0]


def _free(slave: Any) -> None:
    with suppress(Exception):
        slave.freeInstance()


def load(file: ControllerFile, options: FileOptions) -> Controller:
    fmu = _unpack(file)
    by_causality: dict[str, dict[str, Any]] = {"input": {}, "output": {}, "parameter": {}}
    for variable in fmu.description.modelVariables:
        by_causality.get(variable.causality, {})[variable.name] = variable
    inputs = [x for x in by_causality["input"].values() if x.type not in ("String", "Binary", "Clock")]
    outputs = {name: x for name, x in by_causality["output"].items() if x.type in _REAL_TYPES}
    sources = connect_inputs(file.name, list(map(_port, inputs)), options)
    output = choose_output(file.name, list(map(_port, outputs.values())), options)
    for name, value in options.parameters.items():
        _check_parameter(file, name, value, by_causality["parameter"])

    def start(sample_time: float) -> _Instance:
        instance = _Instance(fmu, inputs, outputs[output.name], sample_time)
        for name, value in options.parameters.items():
            instance.setter(by_causality["parameter"][name])(value if isinstance(value, list) else [value])
        return instance

    return Controller(sources, output, start)
