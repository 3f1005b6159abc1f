"""Hearing of a user's own TraCI calls, which SUMO cannot be asked about afterwards.

While anybody watches, the functions are wrapped on their domain's class, for both back ends alike.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import partial, wraps
from typing import Any

from sumo_vtg.sumo.link import Connection

Handler = Callable[..., Any]
"""Gets a function that makes the user's call, which it must call once, and then that call's arguments."""

_Place = tuple[Any, str]
_WATCHES: dict[_Place, list[tuple[Connection, Handler]]] = {}
_REPLACED: dict[_Place, Any] = {}


def _wrap(owner: Any, name: str) -> None:
    place, original = (owner, name), getattr(owner, name)
    order = list(inspect.signature(original).parameters)
    is_method = order[:1] == ["self"]

    @wraps(original)
    def watched(*arguments: Any, **keywords: Any) -> Any:
        proceed = partial(original, *arguments, **keywords)
        named = sorted(keywords, key=lambda key: order.index(key) if key in order else -1)  # -1: an alias of the id
        values = [*arguments[is_method:], *map(keywords.get, named)]
        # traci's domains share their class between connections.
        speaker = getattr(arguments[0] if is_method else owner, "_connection", None)
        for connection, handler in _WATCHES.get(place, ()):
            if speaker is None or speaker is connection:
                proceed = partial(handler, proceed, *values)
        return proceed()

    watched.unwatched = original  # type: ignore[attr-defined]
    _REPLACED[place] = vars(owner).get(name)
    setattr(owner, name, staticmethod(watched) if isinstance(owner, type) and not is_method else watched)


def _unwrap(owner: Any, name: str) -> None:
    if (replaced := _REPLACED.pop((owner, name))) is None:  # it was inherited
        delattr(owner, name)
    else:
        setattr(owner, name, replaced)


def _places(connection: Connection, call: str) -> list[_Place]:
    domain_name, name = call.split(".")
    domain = getattr(connection, domain_name)
    if not hasattr(domain, name):
        return []
    if isinstance(domain, type):  # libsumo, whose module repeats some of the simulation's functions
        repeated = vars(connection).get(name) is getattr(getattr(domain, name), "unwatched", getattr(domain, name))
        return [(domain, name), *[(connection, name)] * (repeated or (connection, name) in _WATCHES)]
    import traci

    # Tracing puts functions of its own on the domains, which hide those of the class.
    traced = [(owner, name) for owner in (domain, getattr(traci, domain_name)) if name in vars(owner)]
    return traced or [(type(domain), name)]


class Watch:
    """Passes calls such as ``"vehicle.setSpeed"`` through their handlers, until it is stopped."""

    def __init__(self, connection: Connection, handlers: Mapping[str, Handler]) -> None:
        self._entries = [
            (place, (connection, handler)) for call, handler in handlers.items() for place in _places(connection, call)
        ]
        for place, entry in self._entries:
            if place not in _WATCHES:
                _wrap(*place)
            _WATCHES[place] = [*_WATCHES.get(place, ()), entry]

    def stop(self) -> None:
        entries, self._entries = self._entries, []
        for place, entry in entries:
            _WATCHES[place] = [other for other in _WATCHES[place] if other is not entry]
            if not _WATCHES[place]:
                del _WATCHES[place]
                _unwrap(*place)
