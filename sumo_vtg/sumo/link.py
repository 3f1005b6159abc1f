"""Talking to a running SUMO: many calls at once, on either back end."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from operator import call as answer_of
from typing import Any, Protocol

from sumo_vtg.errors import InputError
from sumo_vtg.sumo.launch import traci_errors

OLDEST_SUMO = (1, 22)

Question = tuple[Any, ...]
"""A getter such as ``"vehicle.getSpeed"``, then a column of values for each argument, which nobody changes later."""


class Connection(Protocol):
    """The `traci` or `libsumo` module, or one of traci's connections."""

    def __getattr__(self, name: str) -> Any: ...


class _Functions(dict[str, Callable[..., Any]]):
    """The connection's functions by dotted name, without the wrappers that watch for a user's calls."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def __missing__(self, call: str) -> Callable[..., Any]:
        domain, name = call.split(".")
        # libsumo's compiled function saves a third of each call.
        function = getattr(getattr(self._connection, "_libsumo", None), f"{domain}_{name}", None)
        if function is None:
            function = getattr(getattr(self._connection, domain), name)
            if original := getattr(function, "unwatched", None):
                owner = getattr(function, "__self__", None)
                function = original.__get__(owner) if owner else original
        self[call] = function
        return function


class Link:
    """Makes one call at a time, which is all that libsumo needs."""

    is_remote = False
    """Whether a question costs a round trip, so that `expect` is worth its while."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._functions = _Functions(connection)

    def call(self, call: str, *arguments: Any) -> Any:
        """One call, at once."""
        return self._functions[call](*arguments)

    def function(self, call: str) -> Callable[..., Any]:
        """On libsumo, for a call that no listener need hear of."""
        return self._functions[call]

    def ask(self, *questions: Question) -> list[Any]:
        """For each question a list of answers; for one without columns, the answer itself."""
        functions, answers = self._functions, []
        for question in questions:  # a comprehension would cost another call
            function = functions[question[0]]
            answers.append([*map(function, *question[1:])] if len(question) > 1 else function())
        return answers

    def prepare(self, *calls: tuple[Any, ...]) -> Callable[[], Iterable[Any]]:
        """For getters that are asked in every step, each with its arguments: a function that gives the answers."""
        return partial(map, answer_of, [partial(self._functions[call], *arguments) for call, *arguments in calls])

    def attempt(self, call: str, *columns: Iterable[Any]) -> list[Any]:
        """The answers to one question, with None where SUMO refuses."""
        answers = []
        for arguments in zip(*columns, strict=False):
            try:
                answers.append(self.call(call, *arguments))
            except traci_errors():
                answers.append(None)
        return answers

    def read(self, domain: str, name: str, keys: Iterable[str]) -> dict[str, Any]:
        """Several values of one car or type, by the getters' names without their "get"."""
        return {key: self._functions[f"{domain}.get{key}"](name) for key in keys}

    def tell(self, call: str, *columns: Iterable[Any]) -> None:
        """A setter for each row. It may wait until the next question or `flush`."""
        list(map(self._functions[call], *columns))

    def write(self, domain: str, name: str, values: dict[str, Any]) -> None:
        """The reverse of `read`."""
        for key, value in values.items():
            self._functions[f"{domain}.set{key}"](name, value)

    def expect(self, *questions: Question) -> None:
        """A hint: these may be asked before the next `flush`, and can go along with the next question.

        Such a getter's answer must depend on its first argument alone, until then.
        """

    def flush(self) -> None:
        """Send what `tell` has held back. Call it before anybody else can use the connection."""

    def option(self, name: str) -> str:
        return self.call("simulation.getOption", name)

    def listen(self, after_step: Callable[[float], bool], at_close: Callable[[], None]) -> None:
        """Have `after_step` called until it returns False."""
        import traci

        class Listener(traci.StepListener):
            step = staticmethod(after_step)

            def cleanUp(self) -> None:
                at_close()

        self.connection.addStepListener(Listener())


def open_link(connection: Connection) -> Link:
    """A link to the simulation that `connection` runs now. Refuses a SUMO that is too old."""
    import traci

    from sumo_vtg.sumo.batches import BatchingLink

    try:
        if connection is traci and not traci.isLibsumo():
            connection = traci.getConnection(traci.getLabel())  # a later traci.switch must not redirect us
        connection.simulation.getDeltaT()
        version = connection.getVersion()[1]
    except traci_errors():
        raise InputError("No simulation is running. Call traci.start before attach.") from None
    if (found := re.search(r"(\d+)[._](\d+)", version)) and (int(found[1]), int(found[2])) < OLDEST_SUMO:
        raise InputError(
            f"This is {version}, and sumo-vtg needs {'.'.join(map(str, OLDEST_SUMO))} or newer. "
            'Start the one that comes with it: sumo_vtg.binary("sumo").'
        )
    return BatchingLink.of(connection) or Link(connection)
