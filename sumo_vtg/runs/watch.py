"""A user's `watch`, as a sweep or the command line runs it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sumo_vtg.common import user_code
from sumo_vtg.common.files import digest
from sumo_vtg.errors import USER_ERRORS, InputError, RunError
from sumo_vtg.settings.scenario import Scenario
from sumo_vtg.sumo.launch import traci_errors


@dataclass(frozen=True)
class NamedWatch:
    """A function of the connection and the plugin that is called after each step, and whose errors name it."""

    argument: str
    """How to ask for it on the command line."""
    function: Callable[..., Any]
    fingerprint: str
    given: Any
    """The function, class or object that the user has named."""

    @classmethod
    def of(cls, given: Any, scenario: Scenario) -> "NamedWatch":
        """Take ``file.py:function``, a function or an object that can be called. Of a class, an object is made."""
        if not scenario.is_road:
            raise InputError(f"A watch acts through SUMO, and {scenario.name} runs in the platoon engine.")
        function = loaded = user_code.load_function(given, "a watch")
        name = getattr(function, "__name__", type(function).__name__)
        fingerprint = digest(user_code.make_portable(function), user_code.by_value(function))
        if isinstance(function, type):
            try:
                function = function()
            except USER_ERRORS as error:
                raise InputError(f"Cannot make a {name} to watch with: {user_code.describe_error(error)}") from error
        return cls(given if isinstance(given, str) else f"YOUR_FILE.py:{name}", function, fingerprint, loaded)

    @property
    def name(self) -> str:
        return self.argument.rpartition(":")[2]

    def __call__(self, connection: Any, plugin: Any) -> None:
        try:
            self.function(connection, plugin)
        except (InputError, RunError):
            raise
        except traci_errors():  # the engine explains these, and takes a closed GUI for the end of the run
            raise
        except USER_ERRORS as error:
            cause = user_code.describe_error(error)
            raise RunError(f"The watch {self.name} failed at {plugin.cycle.time:.10g} s: {cause}") from error
