"""Many TraCI calls in one message.

Over a socket each call is a round trip, though the protocol lets a message hold any number. `traci` has no
public way to send such a message, so this file, and no other, uses its insides. traci's own functions still
encode each call and decode all but the simplest answers.
"""

import copy
from collections.abc import Iterable
from struct import Struct
from typing import Any, Self

import traci

from sumo_vtg.sumo.link import Connection, Link, Question

_INT, _DOUBLE, _HEAD = Struct("!i"), Struct("!d"), Struct("!BBi")
_TYPE_DOUBLE, _TYPE_STRING = traci.constants.TYPE_DOUBLE, traci.constants.TYPE_STRING
_PLAIN_STATUS = 7  # bytes of an answer's status that has no text
_MOST_REMEMBERED = 100_000
# Their last argument is new in each step, and is their last eight bytes.
_ENDING_IN_A_NUMBER = {"vehicle.setSpeed", "vehicle.setTau"}


class _Encoder(dict[tuple[Any, ...], bytes]):
    """One call's bytes by its arguments. It runs traci's function on a domain that records instead of sending."""

    def __init__(self, connection: Connection, call: str) -> None:
        name, method = call.split(".")
        self.domain = domain = copy.copy(getattr(connection, name))
        self._pack = connection._pack
        function = getattr(type(domain), method)
        self._function = getattr(function, "unwatched", function)
        domain._connection = None
        domain._getUniversal = lambda *parts: self._record(domain._cmdGetID, *parts)
        domain._setCmd = lambda *parts: self._record(domain._cmdSetID, *parts)

    def _record(self, command: int, variable: int, name: str = "", layout: str = "", *values: Any) -> None:
        encoded = name.encode()
        body = _HEAD.pack(command, variable, len(encoded)) + encoded + self._pack(layout, *values)
        self._recorded = (bytes([len(body) + 1]) if len(body) < 255 else b"\0" + _INT.pack(len(body) + 5)) + body

    def __missing__(self, arguments: tuple[Any, ...]) -> bytes:
        if len(self) > _MOST_REMEMBERED:
            self.clear()
        self._function(self.domain, *arguments)
        self[arguments] = self._recorded
        return self._recorded


class BatchingLink(Link):
    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self._encoders: dict[str, _Encoder] = {}
        self._waiting: list[bytes] = []

    @classmethod
    def of(cls, connection: Connection) -> Self | None:
        """None for libsumo, for a traced connection, and where traci's insides are not as expected."""
        try:
            if connection._traceFile or not (connection._socket and connection._lock and connection._recvExact):
                return None
            link = cls(connection)
            questions = [("simulation.getTime",), ("simulation.getOption", ["step-length"]), ("vehicle.getIDList",)]
            return link if link.ask(*questions) == Link(connection).ask(*questions) else None
        except (AttributeError, TypeError, ValueError, LookupError):
            return None

    def _encoder(self, call: str) -> _Encoder:
        if call not in self._encoders:
            self._encoders[call] = _Encoder(self.connection, call)
        return self._encoders[call]

    def call(self, call: str, *arguments: Any) -> Any:
        self.flush()
        return super().call(call, *arguments)

    def tell(self, call: str, *columns: Iterable[Any]) -> None:
        encoder, rows = self._encoder(call), zip(*columns, strict=False)
        if call in _ENDING_IN_A_NUMBER:
            self._waiting += [encoder[name, 0.0][:-8] + _DOUBLE.pack(number) for name, number in rows]
        else:
            self._waiting += map(encoder.__getitem__, rows)

    def flush(self) -> None:
        self.ask()

    def ask(self, *questions: Question) -> list[Any]:
        answers = self._exchange(questions, forgiving=False)
        return [answer if question[1:] else answer[0] for question, answer in zip(questions, answers, strict=True)]

    def attempt(self, call: str, *columns: Iterable[Any]) -> list[Any]:
        self.flush()
        return self._exchange([(call, *columns)], forgiving=True)[0]

    def _exchange(self, questions: Iterable[Question], forgiving: bool) -> list[list[Any]]:
        parts, self._waiting = self._waiting, []
        told, asked = len(parts), []
        for call, *columns in questions:
            encoder, before = self._encoder(call), len(parts)
            parts += map(encoder.__getitem__, zip(*columns, strict=False) if columns else [()])
            asked.append((encoder.domain, len(parts) - before))
        if not parts:
            return [[] for _ in asked]
        reply = _Reply(self._send(b"".join(parts)))
        for _ in range(told):
            reply.is_ok(forgiving=False)
        return [reply.values(domain, count, forgiving) for domain, count in asked]

    def _send(self, commands: bytes) -> Any:
        connection = self.connection
        with connection._lock:
            if connection._socket is None:
                raise traci.FatalTraCIError("Connection already closed.")
            connection._socket.sendall(_INT.pack(len(commands) + 4) + commands)
            if not (storage := connection._recvExact()):
                raise traci.FatalTraCIError("Connection closed by SUMO.")
        return storage


class _Reply:
    """A status for each command, and after that of a getter its value."""

    def __init__(self, storage: Any) -> None:
        self._storage, self._content, self._at = storage, storage._content, 0

    def is_ok(self, forgiving: bool) -> bool:
        storage = self._storage
        if self._content[self._at] == _PLAIN_STATUS and not self._content[self._at + 2]:
            self._at += _PLAIN_STATUS
            return True
        storage._pos = self._at
        storage.readLength()
        failed, text = storage.read("!BB")[1], storage.readString()
        self._at = storage._pos
        if failed and not forgiving:
            raise traci.TraCIException(text)
        return not failed

    def values(self, domain: Any, count: int, forgiving: bool) -> list[Any]:
        content, at, found = self._content, self._at, list[Any]()
        head, double, integer, own_parsers = (
            _HEAD.unpack_from,
            _DOUBLE.unpack_from,
            _INT.unpack_from,
            domain._retValFunc,
        )
        for _ in range(count):
            if content[at] == _PLAIN_STATUS and not content[at + 2]:
                at += _PLAIN_STATUS
            else:
                self._at = at
                ok, at = self.is_ok(forgiving), self._at
                if not ok:
                    found.append(None)
                    continue
            start, end = (at + 1, at + content[at]) if content[at] else (at + 5, at + integer(content, at + 1)[0])
            _, variable, name_length = head(content, start)
            start, at = start + 6 + name_length, end
            if variable == traci.constants.VAR_LEADER:  # a compound of a name and a number
                found.append((content[start + 10 : end - 9].decode(), double(content, end - 8)[0]))
            elif content[start] == _TYPE_DOUBLE and variable not in own_parsers:
                found.append(double(content, start + 1)[0])
            elif content[start] == _TYPE_STRING and variable not in own_parsers:
                found.append(content[start + 5 : end].decode())
            else:
                self._storage._pos = start
                found.append(traci.domain._parse(own_parsers, variable, self._storage))
        self._at = at
        return found
