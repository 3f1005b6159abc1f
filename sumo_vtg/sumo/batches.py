"""Many TraCI calls in one message.

Over a socket each call is a round trip, though the protocol lets a message hold any number. `traci` has no
public way to send such a message, so this file, and no other, uses its insides. traci's own functions still
encode each call and decode all but the simplest answers.
"""

import copy
from collections.abc import Callable, Iterable
from struct import Struct
from typing import Any, NamedTuple, Self

import numpy as np
import traci
from numpy.typing import NDArray

from sumo_vtg.common.compiled import Integers, jit, jit_inline
from sumo_vtg.sumo.link import Connection, Link, Question

_INT, _DOUBLE, _HEAD = Struct("!i"), Struct("!d"), Struct("!BBi")
_MOST_REMEMBERED = 100_000
# The last argument of these setters is new in each step. It is their last eight bytes, so the rest can be reused.
_ENDING_IN_A_NUMBER = {"vehicle.setSpeed", "vehicle.setTau"}
# An answer that was fetched ahead is dropped when something is set on its car. These setters spoil only these getters.
_SPOILED_GETTERS = {
    "vehicle.setTau": {f"vehicle.get{key}" for key in ("TypeID", "Tau", "SecureGap")},
    "vehicle.setImperfection": {"vehicle.getImperfection"},
    "vehicle.setSpeed": set(),
    "vehicletype.setParameter": set(),
}

Bytes = NDArray[np.uint8]


@jit_inline
def _integer(content: Bytes, at: int, size: int) -> Any:
    value = np.int64(0)
    for byte in content[at : at + size]:
        value = value << 8 | np.int64(byte)
    return value


@jit_inline
def _command(content: Bytes, at: int) -> tuple[int, Any]:
    """Return where the command at the offset `at` begins, after its length field, and where it ends."""
    return (at + 1, at + np.int64(content[at])) if content[at] else (at + 5, at + _integer(content, at + 1, 4))


@jit
def _scan(content: Bytes, told: int, asked: int) -> Integers:
    """Find the parts of a reply to `told` setters and `asked` getters. Each has a status, and a getter also a value.

    Returns four rows, with a column for each command:
    whether the command failed; where the text of the failure, or the value, begins and ends; and
    the value's last eight bytes.
    """
    found, at = np.zeros((4, told + asked), np.int64), 0
    for i in range(told + asked):
        if at >= len(content):
            raise ValueError("SUMO's reply is too short.")
        start, at = _command(content, at)
        found[0, i], found[1, i] = content[start + 1] != 0, start + 6
        if i >= told and not found[0, i]:
            start, at = _command(content, at)
            found[1, i], found[3, i] = start + 6 + _integer(content, start + 2, 4), _integer(content, at - 8, 8)
        found[2, i] = at
    return found


class _Reply(NamedTuple):
    """A reply, with the offsets at which each command's value begins and ends, and its last eight bytes as a float."""

    storage: Any
    starts: list[int]
    ends: list[int]
    numbers: list[float]


class _Codec(dict[tuple[Any, ...], bytes]):
    """Encodes one kind of call, and decodes its answers. As a dict, it holds the call's bytes by its arguments.

    To get those bytes, it runs traci's own function on a copy of the domain that records instead of sending.
    """

    def __init__(self, connection: Any, call: str) -> None:
        name, method = call.split(".")
        self._domain = domain = copy.copy(getattr(connection, name))
        self._pack, self._variable = connection._pack, 0
        function = getattr(type(domain), method)
        self._function = getattr(function, "unwatched", function)
        domain._connection = None
        domain._getUniversal = lambda *parts: self._record(domain._cmdGetID, *parts)
        domain._setCmd = lambda *parts: self._record(domain._cmdSetID, *parts)
        # Most steps ask the same as the last, and many get the same texts back.
        self._last_asked: tuple[Any, bytes, int] = None, b"", 0
        self._last_answered: tuple[bytes, list[Any]] = b"", []

    def _record(self, command: int, variable: int, name: str = "", layout: str = "", *values: Any) -> None:
        self._variable, encoded = variable, name.encode()
        body = _HEAD.pack(command, variable, len(encoded)) + encoded + self._pack(layout, *values)
        self._recorded = (bytes([len(body) + 1]) if len(body) < 255 else b"\0" + _INT.pack(len(body) + 5)) + body

    def __missing__(self, arguments: tuple[Any, ...]) -> bytes:
        if len(self) > _MOST_REMEMBERED:
            self.clear()
        self._function(self._domain, *arguments)
        self[arguments] = self._recorded
        return self._recorded

    def encode(self, columns: Question) -> tuple[bytes, int]:
        """Return the bytes of a question's commands, and the number of commands."""
        if columns != self._last_asked[0]:
            parts = list(map(self.__getitem__, zip(*columns, strict=False) if columns else [()]))
            self._last_asked = columns, b"".join(parts), len(parts)
        return self._last_asked[1:]

    def decode(self, reply: _Reply, first: int, last: int) -> list[Any]:
        storage, starts, ends, numbers = reply
        content, parsers = storage._content, self._domain._retValFunc
        kind = None if self._variable in parsers else content[starts[first]]
        if kind == traci.constants.TYPE_DOUBLE:
            return numbers[first:last]
        if self._variable == traci.constants.VAR_LEADER:  # a compound of a name and a number
            return [(content[starts[i] + 10 : ends[i] - 9].decode(), numbers[i]) for i in range(first, last)]
        if (answered := content[starts[first] : ends[last - 1]]) != self._last_answered[0]:
            if kind == traci.constants.TYPE_STRING:
                values = [content[starts[i] + 5 : ends[i]].decode() for i in range(first, last)]
            else:
                values = []
                for storage._pos in starts[first:last]:
                    values.append(traci.domain._parse(parsers, self._variable, storage))
            self._last_answered = answered, values
        return self._last_answered[1].copy()


class BatchingLink(Link):
    """A link over a socket. It holds setters back and fetches answers ahead, so that a step takes few messages."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self._insides: Any = connection
        self._codecs: dict[str, _Codec] = {}
        self._told: list[bytes] = []
        self._expected: list[Question] = []
        self._known: dict[str, dict[Any, Any]] = {}
        """The answers that were fetched ahead, by getter and first argument."""
        self._is_only_client = connection.simulation.getOption("num-clients") == "1"

    @classmethod
    def of(cls, connection: Connection) -> Self | None:
        """Return the link, or None for libsumo, for a traced connection, and where traci's insides have changed."""
        try:
            if connection._traceFile or (type(connection._string), type(connection._queue)) != (bytes, list):
                return None
            link = cls(connection)
            questions = [("simulation.getTime",), ("simulation.getOption", ["step-length"]), ("vehicle.getIDList",)]
            return link if link.ask(*questions) == Link(connection).ask(*questions) else None
        except (AttributeError, TypeError, ValueError, LookupError):
            return None

    def _codec(self, call: str) -> _Codec:
        if call not in self._codecs:
            self._codecs[call] = _Codec(self.connection, call)
        return self._codecs[call]

    def call(self, call: str, *arguments: Any) -> Any:
        if (first := arguments[0] if arguments else None) in (known := self._known.get(call, {})):
            return known[first]
        self._queue_told()
        return super().call(call, *arguments)

    def tell(self, call: str, *columns: Iterable[Any]) -> None:
        codec, rows = self._codec(call), list(zip(*columns, strict=False))
        if call in _ENDING_IN_A_NUMBER:
            self._told += [codec[name, 0.0][:-8] + _DOUBLE.pack(number) for name, number in rows]
        else:
            self._told += map(codec.__getitem__, rows)
        if call not in _SPOILED_GETTERS:  # setting a value to what it is changes nothing
            rows = [row for row in rows if row[1:] != (self._known.get(call.replace(".set", ".get"), {}).get(row[0]),)]
        for getter in self._known.keys() & _SPOILED_GETTERS.get(call, self._known):
            for name, *_ in rows:
                self._known[getter].pop(name, None)

    def read(self, domain: str, name: str, keys: Iterable[str]) -> dict[str, Any]:
        questions = {key: (f"{domain}.get{key}", [name]) for key in keys}
        return {key: answer[0] for key, answer in zip(questions, self.ask(*questions.values()), strict=True)}

    def write(self, domain: str, name: str, values: dict[str, Any]) -> None:
        for key, value in values.items():
            self.tell(f"{domain}.set{key}", [name], [value])

    def prefetch(self, likely_questions: Callable[[], Iterable[Question]]) -> None:
        questions = list(likely_questions())  # it may ask SUMO itself, which empties `_expected`
        self._expected += [question for question in questions if len(question) == 1 or len(question[1])]

    def _queue_told(self) -> None:
        """Move the held-back setters into traci's own queue, which it sends along with its next call."""
        told, self._told = self._told, []
        self._insides._string += b"".join(told)
        self._insides._queue += [command[1] if command[0] else command[5] for command in told]

    def flush(self) -> None:
        self._expected, self._known = [], {}
        self._queue_told()
        if self._insides._queue and not self._is_only_client:  # SUMO would mix up its replies around the step
            self._insides.simulation.getTime()

    def _unknown(self, question: Question) -> Question | None:
        """Return the part of a question that has not been fetched ahead, or None if there is no such part."""
        if (known := self._known.get(question[0])) is None:
            return question
        if len(question) == 1 or all(map(known.__contains__, question[1])):
            return None
        return question[0], *zip(*(row for row in zip(*question[1:], strict=False) if row[0] not in known), strict=True)

    def ask(self, *questions: Question) -> list[Any]:
        if all(len(question) > 1 and not len(question[1]) for question in questions):
            return [[] for _ in questions]
        unknown = list(map(self._unknown, questions))
        found = iter(self._exchange(wanted + self._expected) if (wanted := list(filter(None, unknown))) else ())
        answers = []
        for question, part in zip(questions, unknown, strict=True):
            if (known := self._known.get(question[0])) is None:
                answers.append(next(found) if len(question) > 1 else next(found)[0])
            else:
                known.update(zip(part[1], next(found), strict=True) if part else ())
                answers.append(list(map(known.__getitem__, question[1])) if len(question) > 1 else known[None])
        while wanted and self._expected:
            call, *columns = self._expected.pop(0)
            self._known.setdefault(call, {}).update(zip(columns[0] if columns else [None], next(found), strict=True))
        return answers

    def prepare(self, *calls: tuple[Any, ...]) -> Callable[[], Iterable[Any]]:
        questions = [(call, *zip(arguments)) for call, *arguments in calls]
        return lambda: [x[0] if len(call) > 1 else x for call, x in zip(calls, self.ask(*questions), strict=True)]

    def attempt(self, call: str, *columns: Iterable[Any]) -> list[Any]:
        return self._exchange([(call, *columns)], forgiving=True)[0]

    def _exchange(self, questions: list[Question], forgiving: bool = False) -> list[list[Any]]:
        """Ask all questions in one message. If `forgiving`, a getter that SUMO refuses gives None and no error."""
        codecs = [self._codec(question[0]) for question in questions]
        parts, counts = zip(*(codec.encode(q[1:]) for codec, q in zip(codecs, questions, strict=True)), strict=True)
        if not any(counts):
            return [[] for _ in counts]
        storage, at = self._send(b"".join(parts))
        scanned = _scan(np.frombuffer(storage._content, np.uint8), at, sum(counts))
        if (failed := scanned[0, : at if forgiving else None]).any():
            raise traci.TraCIException(storage._content[slice(*scanned[1:3, failed.argmax()])].decode())
        answers: list[list[Any]] = []
        reply = _Reply(storage, scanned[1].tolist(), scanned[2].tolist(), scanned[3].view(float).tolist())
        for codec, count in zip(codecs, counts, strict=True):
            first, at = at, at + count
            if forgiving:
                answers.append([None if scanned[0, i] else codec.decode(reply, i, i + 1)[0] for i in range(first, at)])
            else:
                answers.append(codec.decode(reply, first, at) if count else [])
        return answers

    def _send(self, commands: bytes) -> tuple[Any, int]:
        """Send the held-back setters and then these commands. Return the reply, and the number of setters."""
        self._queue_told()
        connection = self._insides
        with connection._lock:
            if connection._socket is None:
                raise traci.FatalTraCIError("Connection already closed.")
            commands, told = connection._string + commands, len(connection._queue)
            connection._string, connection._queue = b"", []
            connection._socket.sendall(_INT.pack(len(commands) + 4) + commands)
            if not (storage := connection._recvExact()):
                raise traci.FatalTraCIError("Connection closed by SUMO.")
        return storage, told
