"""An ONNX network as a controller, run by ONNX Runtime."""

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import accumulate, product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sumo_vtg.common.compiled import Floats
from sumo_vtg.common.files import write_atomically
from sumo_vtg.errors import InputError
from sumo_vtg.laws.external.base import Controller, ControllerFile, FileOptions, Port, Source, import_extra
from sumo_vtg.laws.external.signals import DIMENSIONS, USUAL_OUTPUTS, choose_output, connect_inputs, unit_factors

INPUTS_KEY = "sumo_vtg.inputs"
"""The key in a network's metadata under which it can carry its own `law.inputs`, as JSON."""
_FLOAT_TYPES = {"tensor(float)": "f4", "tensor(double)": "f8", "tensor(float16)": "f2"}
_TYPES = _FLOAT_TYPES | {"tensor(int64)": "i8"}
_TRIAL_ROWS = 64
_TRIAL_RANGES: dict[str, tuple[float, float]] = {
    "length": (2, 120),
    "speed": (0, 35),
    "acceleration": (-3, 3),
    "time": (0.1, 3),
    "": (0, 2),
}  # in SI
_STATE_AFFIXES = r"(?:^|[_.:/-])(?:in|out|input|output|new|next|prev|previous|old|initial|final)(?=$|[_.:/-])|[0n]$"


def _open(file: ControllerFile) -> Any:
    runtime = import_extra("onnxruntime", "onnx", file)
    runtime.disable_telemetry_events()
    options = runtime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # a sweep has a process on each core
    options.log_severity_level = 4  # errors come as exceptions too
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name, content in {**file.companions, file.name: file.content}.items():
            write_atomically(Path(folder, name), content)
        try:
            return runtime.InferenceSession(Path(folder, file.name), options, providers=["CPUExecutionProvider"])
        except Exception as error:
            cause = " ".join(str(error).replace(folder, "").rpartition("failed:")[2].split())[:200]
            raise InputError(f"ONNX Runtime cannot load {file.name}: {cause}") from None


def _shape(tensor: Any, rows: int = 1) -> list[int]:
    """Return a tensor's shape. Its first dimension of no fixed size has `rows`, and any other has 1."""
    free = [place for place, size in enumerate(tensor.shape) if not isinstance(size, int)]
    return [(rows if place == free[0] else 1) if place in free else size for place, size in enumerate(tensor.shape)]


def _port(tensor: Any) -> Port:
    return Port(tensor.name, math.prod(_shape(tensor)))


def _stem(name: str) -> str:
    """Return a name without what tells a state's input from its output, as in h_in and h_out, or h0 and hn."""
    return re.sub(r"[\W_]", "", re.sub(_STATE_AFFIXES, "", name.lower()))


def _pair_states(session: Any, options: FileOptions) -> dict[str, str]:
    """Return, for each input that is a recurrent state, the output that gives its next value.

    law.inputs can name that output. Otherwise an input that gets no signal takes an output of its shape, by the
    likeness of their names and then in order. One single number needs a like name, since it may be a forgotten signal.
    """
    inputs, given = session.get_inputs(), options.inputs or {}
    commands = [options.output_name] if options.output_name else [options.output, *USUAL_OUTPUTS]
    outputs = {x.name: x for x in session.get_outputs() if x.name not in commands}
    if isinstance(given, list):
        sizes = list(accumulate(_port(x).size for x in inputs))
        open_inputs, pairs = inputs[sizes.index(len(given)) + 1 :] if len(given) in sizes else inputs[1:], {}
    else:
        pairs = {key: str(x[0]) for key, x in given.items() if x[0] in outputs and x[0] not in DIMENSIONS}
        open_inputs = [x for x in inputs if x.name not in given and x.name not in DIMENSIONS]
    candidates = [
        (SequenceMatcher(None, _stem(state.name), _stem(output.name)).ratio(), state, output.name)
        for state, output in product(open_inputs, outputs.values())
        if _shape(state) == _shape(output)
    ]
    for likeness, state, output in sorted(candidates, key=lambda candidate: -candidate[0] if candidate[0] > 0.8 else 0):
        is_free = state.name not in pairs and output not in pairs.values()
        if is_free and (likeness > 0.8 or _port(state).size > 1) and len(pairs) < len(session.get_outputs()) - 1:
            pairs[state.name] = output
    return pairs


class _Network:
    """Calls a session with rows of numbers."""

    def __init__(self, session: Any, signals: Sequence[Any], output: str, states: dict[str, str]) -> None:
        self._session, self._states, self._outputs = session, states, [output, *states.values()]
        ends = accumulate(_port(tensor).size for tensor in signals)
        self._feeds = [
            (tensor.name, slice(end - _port(tensor).size, end), _shape(tensor, -1), _TYPES[tensor.type])
            for tensor, end in zip(signals, ends, strict=True)
        ]

    def _run(self, rows: Floats, state: dict[str, Any]) -> list[Any]:
        feeds = {name: rows[:, part].astype(kind).reshape(shape) for name, part, shape, kind in self._feeds}
        return self._session.run(self._outputs, feeds | state)

    def start(self, sample_time: float) -> Callable[..., float]:
        """Return one car's function. Its recurrent state starts from zero."""
        tensors = (x for x in self._session.get_inputs() if x.name in self._states)
        state = {tensor.name: np.zeros(_shape(tensor), _TYPES[tensor.type]) for tensor in tensors}

        def call(*numbers: float) -> float:
            command, *next_state = self._run(np.array([numbers]), state)
            state.update(zip(self._states, next_state, strict=True))
            return float(command.item())

        return call

    def call_for_all(self, rows: Floats) -> Floats:
        return self._run(rows, {})[0].astype(float).reshape(len(rows))

    def keeps_rows_apart(self, rows: Floats) -> bool:
        """Return True if batches of several sizes give each of these rows the answer that it gets alone."""
        if self._states:
            return False
        alone = np.array([self.start(0.0)(*row) for row in rows])
        try:
            batches = [part for size in (2, 7, len(rows)) for part in np.array_split(rows, len(rows) // size)]
            together = np.concatenate(list(map(self.call_for_all, batches))).reshape(3, -1)
        except Exception:  # it takes one row only, or gives more than a number for each
            return False
        # A network that answers all rows alike, as one at its limit does, has proved nothing.
        return bool(np.allclose(together, alone, rtol=1e-5, atol=1e-5) and np.ptp(alone) > 1e-3)


def _trial_rows(sources: Sequence[Source], factors: Sequence[float]) -> Floats:
    """Return inputs that cover ordinary traffic, in the file's units."""
    random = np.random.default_rng(0)

    def column(source: Source) -> Floats:
        if not isinstance(source, str):
            return np.full(_TRIAL_ROWS, source)
        low, high = (-8, 8) if source == "relative_speed" else _TRIAL_RANGES[DIMENSIONS[source]]
        return random.uniform(low, high, _TRIAL_ROWS)

    return np.column_stack(list(map(column, sources))) / factors


def load(file: ControllerFile, options: FileOptions) -> Controller:
    session = _open(file)
    if options.inputs is None and (own := session.get_modelmeta().custom_metadata_map.get(INPUTS_KEY)):
        options = replace(options, inputs=json.loads(own))
    if odd := [tensor for tensor in session.get_inputs() if tensor.type not in _TYPES]:
        raise InputError(f"{file.name} takes {odd[0].name} as a {odd[0].type}, and a law has only numbers to give.")
    states = _pair_states(session, options)
    if isinstance(options.inputs, dict):
        options = replace(options, inputs={key: x for key, x in options.inputs.items() if key not in states})
    signals = [tensor for tensor in session.get_inputs() if tensor.name not in states]
    sources = connect_inputs(file.name, list(map(_port, signals)), options)
    outputs = [_port(tensor) for tensor in session.get_outputs() if tensor.name not in states.values()]
    output = choose_output(file.name, outputs, options)
    if (kind := next(x.type for x in session.get_outputs() if x.name == output.name)) not in _FLOAT_TYPES:
        raise InputError(f"{file.name} gives {output} as a {kind}, such as an action's index. It must give a command.")
    network = _Network(session, signals, output.name, states)
    controller = Controller(sources, output, network.start)
    rows = _trial_rows([source for source, _ in sources], unit_factors(controller, options)[0])
    try:
        network.start(0.0)(*rows[0])
        return controller._replace(call_for_all=network.call_for_all if network.keeps_rows_apart(rows) else None)
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{file.name} gives no single command for one car: {cause}") from None
