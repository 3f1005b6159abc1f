"""Intercepts a user's own TraCI calls, because SUMO cannot be asked about them afterwards.

While a `Watch` is active, the functions that it watches are wrapped on their domain's class. This works for both traci
and libsumo.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import partial, wraps
from typing import Any

from sumo_vtg.sumo.link import Connection

Handler = Callable[..., Any]
"""Is called as ``handler(proceed, *arguments)`` with the user's arguments. It must call ``proceed()`` exactly once,
which makes the user's call."""

_Target = tuple[Any, str]
"""A function to wrap: the class, module or object that owns it, and its name there."""
_WATCHES: dict[_Target, list[tuple[Connection, Handler]]] = {}
"""The handlers of each wrapped function, each with the connection that it watches."""
_ORIGINALS: dict[_Target, Any] = {}
"""The attribute that each wrapper has replaced, or None if the owner had only inherited the function."""


def _wrap(owner: Any, name: str) -> None:
    """Replace a function by a wrapper that passes each call through the handlers in `_WATCHES`."""
    target, original = (owner, name), getattr(owner, name)
    order = list(inspect.signature(original).parameters)
    is_method = order[:1] == ["self"]

    @wraps(original)
    def watched(*arguments: Any, **keywords: Any) -> Any:
        proceed = partial(original, *arguments, **keywords)
        named = sorted(keywords, key=lambda key: order.index(key) if key in order else -1)  # -1: an alias of the id
        values = [*arguments[is_method:], *map(keywords.get, named)]
        # traci's domains share their class between connections.
        calling_connection = getattr(arguments[0] if is_method else owner, "_connection", None)
        for connection, handler in _WATCHES.get(target, ()):
            if calling_connection is None or calling_connection is connection:
                proceed = partial(handler, proceed, *values)
        return proceed()

    watched.unwatched = original  # type: ignore[attr-defined]
    _ORIGINALS[target] = vars(owner).get(name)
    setattr(owner, name, staticmethod(watched) if isinstance(owner, type) and not is_method else watched)


def _unwrap(owner: Any, name: str) -> None:
    """Put back the function that `_wrap` replaced."""
    if (replaced := _ORIGINALS.pop((owner, name))) is None:  # it was inherited
        delattr(owner, name)
    else:
        setattr(owner, name, replaced)


def _targets(connection: Connection, call: str) -> list[_Target]:
    """Return every function that must be wrapped to intercept a call such as ``"vehicle.setSpeed"``.

    The list is empty if this back end does not have the call.
    """
    domain_name, name = call.split(".")
    domain = getattr(connection, domain_name)
    if not hasattr(domain, name):
        return []
    if isinstance(domain, type):  # libsumo, whose module repeats some of the simulation's functions
        repeated = vars(connection).get(name) is getattr(getattr(domain, name), "unwatched", getattr(domain, name))
        if repeated or (connection, name) in _WATCHES:
            return [(domain, name), (connection, name)]
        return [(domain, name)]
    import traci

    # Tracing puts functions of its own on the domains, which hide those of the class.
    traced = [(owner, name) for owner in (domain, getattr(traci, domain_name)) if name in vars(owner)]
    return traced or [(type(domain), name)]


class Watch:
    """Passes a connection's calls, named like ``"vehicle.setSpeed"``, through their handlers until it is stopped."""

    def __init__(self, connection: Connection, handlers: Mapping[str, Handler]) -> None:
        self._entries = [
            (target, (connection, handler))
            for call, handler in handlers.items()
            for target in _targets(connection, call)
        ]
        for target, entry in self._entries:
            if target not in _WATCHES:
                _wrap(*target)
            _WATCHES[target] = [*_WATCHES.get(target, ()), entry]

    def stop(self) -> None:
        """Remove this watch's handlers, and unwrap the functions that nobody else watches. It may be called twice."""
        entries, self._entries = self._entries, []
        for target, entry in entries:
            _WATCHES[target] = [other for other in _WATCHES[target] if other is not entry]
            if not _WATCHES[target]:
                del _WATCHES[target]
                _unwrap(*target)
