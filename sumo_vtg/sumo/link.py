"""The link to a running SUMO, for single TraCI calls and for questions about a few cars."""

from collections.abc import Callable, Iterable
from functools import partial
from operator import call as answer_of
from typing import Any, Protocol

from sumo_vtg.sumo.launch import traci_errors

Question = tuple[Any, ...]
"""A getter such as ``"vehicle.getSpeed"``, and then a column of values for each of its arguments.

The columns may be kept for a while, so they must not be changed afterwards.
"""


class Connection(Protocol):
    """The `traci` or `libsumo` module, or one of traci's connections."""

    def __getattr__(self, name: str) -> Any: ...


class _Functions(dict[str, Callable[..., Any]]):
    """The connection's functions by dotted name, without the wrappers that listen for a user's calls."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def __missing__(self, call: str) -> Callable[..., Any]:
        domain, name = call.split(".")
        # libsumo's Python functions only pass a call on to its extension module, which takes a third of their time.
        function = getattr(getattr(self._connection, "_libsumo", None), f"{domain}_{name}", None)
        if function is None:
            function = getattr(getattr(self._connection, domain), name)
            if original := getattr(function, "unwatched", None):
                owner = getattr(function, "__self__", None)
                function = original.__get__(owner) if owner else original
        self[call] = function
        return function


class Link:
    """Makes TraCI calls one at a time, which is all that libsumo needs. `BatchingLink` packs them for a socket."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.transport = "libsumo-python" if hasattr(connection, "_libsumo") else "traci"
        """The name of the way in which calls reach SUMO, for a result's manifest."""
        self.is_exclusive = False
        """True if this package chose all of SUMO's options, and neither a user's code nor the GUI can reach it."""
        self._functions = _Functions(connection)
        self._after_step: Callable[[float], bool] = lambda target: True

    def call(self, call: str, *arguments: Any) -> Any:
        """Make one call now, such as ``call("vehicle.getSpeed", "car1")``, and return its answer."""
        return self._functions[call](*arguments)

    def ask(self, *questions: Question) -> list[Any]:
        """Return a list of answers for each question; for a question without columns, the answer itself."""
        functions, answers = self._functions, []
        for question in questions:
            function = functions[question[0]]
            answers.append([*map(function, *question[1:])] if len(question) > 1 else function())
        return answers

    def prepare(self, *calls: tuple[Any, ...]) -> Callable[[], Iterable[Any]]:
        """Return a function that makes these calls, each a getter with its arguments. It is for use in every step."""
        return partial(map, answer_of, [partial(self._functions[call], *arguments) for call, *arguments in calls])

    def attempt(self, call: str, *columns: Iterable[Any]) -> list[Any]:
        """Return the answers to one question, with None where SUMO refuses."""
        answers = []
        for arguments in zip(*columns, strict=False):
            try:
                answers.append(self.call(call, *arguments))
            except traci_errors():
                answers.append(None)
        return answers

    def read(self, domain: str, name: str, keys: Iterable[str]) -> dict[str, Any]:
        """Return several values of one car or type. A key is a getter's name without its "get"."""
        return {key: self._functions[f"{domain}.get{key}"](name) for key in keys}

    def tell(self, call: str, *columns: Iterable[Any]) -> None:
        """Call a setter for each row of the columns. The calls may be held back until the next question or `flush`."""
        list(map(self._functions[call], *columns))

    def write(self, domain: str, name: str, values: dict[str, Any]) -> None:
        """Set several values of one car or type, in order. A key is a setter's name without its "set"."""
        for key, value in values.items():
            self._functions[f"{domain}.set{key}"](name, value)

    def prefetch(self, likely_questions: Callable[[], Iterable[Question]]) -> None:
        """Say what may be asked before the next `flush`, so that a socket can fetch it along with the next question.

        Until then, each such getter's answer must depend on its first argument alone. Where a call costs no round
        trip, `likely_questions` is not even called.
        """

    def flush(self) -> None:
        """Send what `tell` has held back. Call it before anybody else can use the connection."""

    def option(self, name: str) -> str:
        """Return the value of one of SUMO's options."""
        return self.call("simulation.getOption", name)

    def listen(self, after_step: Callable[[float], bool], at_close: Callable[[], None]) -> None:
        """Have `after_step` called after each of SUMO's steps, whoever asked for it, until it returns False.

        It gets the time that was passed to `simulationStep`, which is 0 for a single step.
        """
        if self.is_exclusive:  # every step comes from `step`
            self._after_step = after_step
            return
        import traci

        class Listener(traci.StepListener):
            step = staticmethod(after_step)

            def cleanUp(self) -> None:
                at_close()

        self.connection.addStepListener(Listener())

    def step(self) -> None:
        """Move SUMO on by one step, and call the listeners."""
        if self.is_exclusive:  # there are no subscriptions to collect, and no listeners but ours
            self._functions["simulation.step"](0.0)
            self._after_step(0.0)
        else:
            self.connection.simulationStep()

    def forget_listener(self) -> None:
        """Drop the link's reference to its listener, so that a finished run is freed at once."""
        self._after_step = lambda target: False
