"""A law as it was chosen, with the parameters that it is to be built with."""

import inspect
from bisect import bisect
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

from sumo_vtg.common.contents import Contents
from sumo_vtg.common.draws import draw
from sumo_vtg.common.files import digest
from sumo_vtg.errors import USER_ERRORS, InputError
from sumo_vtg.laws import AnyLaw, Law
from sumo_vtg.laws.copying import deep_copy
from sumo_vtg.laws.needs import Needs, needs_of
from sumo_vtg.settings.cars import DEFAULT_CAR, Car
from sumo_vtg.settings.schema import Settings

HUMAN = "human"
"""The label of cars that no law of ours drives."""
_AROUND_BOTTLENECK = 300.0  # m; a law is told that a bottleneck begins so much earlier, and ends so much later


@dataclass(frozen=True)
class LawChoice:
    """A law that can be built for any car.

    If a parameter is set in several places, its value in `fixed` is used first, then that in the ``[law]`` table, and
    then the car's.
    """

    label: str
    argument: str
    """How to ask for it on the command line."""
    template: Any
    """The law's class, or a user's object."""
    fixed: dict[str, Any] = field(default_factory=dict)
    """The parameters that a variant sets, or that were passed to a built-in law's class."""
    fingerprint: str = ""
    """A fingerprint of a user's code, or "" for a built-in law."""

    def identity(self, settings: Settings) -> str:
        """Return a fingerprint of the law's own parameters, and of a user's code with all that it has read."""
        fixed = {key: float(x) if isinstance(x, int | float) else repr(x) for key, x in self.fixed.items()}
        if not self.fingerprint:
            return digest(self.template.name, fixed)
        # What differs between two laws that are built alike, such as random start values, cannot tell a change.
        first, second = (self.contents(settings).value for _ in range(2))
        return digest(self.fingerprint, fixed, _common_part(first, second))

    def contents(self, settings: Settings) -> Contents:
        """Return all that a user's law is given and can read. For a built-in law that is nothing."""
        if not self.fingerprint:
            return Contents()
        try:
            law = self.build(settings)
        except InputError:  # a parameter that it needs is only given among the varied ones
            law = self.template
        contents = Contents(law)
        contents.texts |= Contents(self.parameters(settings)).texts  # it may read a file and forget the path
        return contents

    @property
    def weighted(self) -> Sequence[tuple["LawChoice", float]]:
        """The single laws that drive, each with its share of the cars: this one, or those of a mix."""
        return [(self, 1.0)]

    @property
    def members(self) -> Sequence["LawChoice"]:
        """The laws of `weighted`."""
        return [law for law, _ in self.weighted]

    @property
    def single_laws(self) -> Sequence["LawChoice"]:
        """The `members`, and those laws of a mix whose share is 0 for now."""
        return self.members

    def pick(self, seed: int, vehicle: str) -> "LawChoice":
        """Return the member that drives this car. It is the same at any penetration."""
        laws, shares = zip(*self.weighted, strict=True)
        return laws[bisect(list(accumulate(shares[:-1])), draw(seed, vehicle, "law")) if laws[1:] else 0]

    def deal(self, vehicles: Sequence[str]) -> dict[str, "LawChoice"]:
        """Return the member for each of a fixed list of cars. Any number of the first cars have the nearest shares."""
        (laws, shares), dealt = zip(*self.weighted, strict=True), {}
        counts = [0] * len(laws)
        for vehicle in vehicles:  # by Sainte-Laguë's rule, under which a car keeps its law as others are added
            turn = max(range(len(laws)), key=lambda i: shares[i] / (counts[i] + 0.5))
            dealt[vehicle], counts[turn] = laws[turn], counts[turn] + 1
        return dealt

    @property
    def single_law_hint(self) -> str:
        """What a user can do where a mix is refused."""
        return "Judge each of its laws."

    def at_point(self, values: Mapping[str, Any]) -> "LawChoice":
        """Return a copy that has those of these dotted settings that belong to its variant."""
        prefix = f"variants.{self.argument}."
        own = {key.removeprefix(prefix): value for key, value in values.items() if key.startswith(prefix)}
        return replace(self, fixed=self.fixed | own) if own else self

    @cached_property
    def needs(self) -> Needs:
        kind = self.template
        if isinstance(kind, type) and not is_law(kind):
            with suppress(Exception):  # its objects may still have the method; `build` says if not
                return needs_of(kind(**self.fixed))
            return Needs("python")
        return needs_of(kind)

    @property
    def _law_class(self) -> type[Law] | None:
        """The template, if that is a subclass of `Law` and no object."""
        return self.template if isinstance(self.template, type) and issubclass(self.template, Law) else None

    @property
    def car_model(self) -> str | None:
        """The model of the cars whose parameters it takes. It is None for a user's object, which keeps its own."""
        return self._law_class.car_model if self._law_class else None

    @property
    def is_human(self) -> bool:
        return self.car_model == "idm"

    @property
    def is_sumos(self) -> bool:
        """True if SUMO computes it."""
        return all(member.needs.sumo_model for member in self.members)

    def parameter_names(self) -> list[str]:
        if not isinstance(self.template, type):
            return [name for name in getattr(self.template, "__dict__", ()) if not name.startswith("_")]
        parameters = inspect.signature(self.template).parameters.values()
        return [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]

    def takes(self, key: str) -> bool:
        if key in self.parameter_names():
            return True
        if not isinstance(self.template, type):
            return False
        return any(p.kind is p.VAR_KEYWORD for p in inspect.signature(self.template).parameters.values())

    def parameters(self, settings: Settings, car: Car = DEFAULT_CAR) -> dict[str, Any]:
        """Return the parameters that the law is built with for this car."""
        parameters = dict(car.law_parameters) if self.car_model == car.model else {}
        if self._law_class and self._law_class.takes_bottleneck and (span := settings.bottleneck_span):
            start, end = max(span[0] - _AROUND_BOTTLENECK, 0.0), span[1] + _AROUND_BOTTLENECK
            parameters |= {"bottleneck_start": start, "bottleneck_end": end}
        parameters |= {key: value for key, value in settings.law.items() if key != "name" and self.takes(key)}
        return parameters | self.fixed

    def build(self, settings: Settings, car: Car = DEFAULT_CAR) -> AnyLaw:
        parameters = self.parameters(settings, car)
        try:
            if isinstance(self.template, type):
                law = self.template(**parameters)
            else:
                law = deep_copy(self.template)
                for key, value in parameters.items():
                    object.__setattr__(law, key, value)
            if needs_of(law).depends_on_timing and isinstance(law, Law):  # any other is set up only where it drives
                law.for_a_car(settings.timing)  # refuses an actuator that the law cannot bear
        except InputError:
            raise
        except USER_ERRORS as error:
            raise InputError(f"Cannot set up {self.label}: {type(error).__name__}: {error}") from error
        return law

    def describe(self, settings: Settings) -> dict[str, Any]:
        """Return the law's name and its parameters in the first car, for a manifest."""
        law = self.build(settings, driven_cars(self, settings)[0])
        values = {name: getattr(law, name, None) for name in self.parameter_names()}
        shown = {name: value for name, value in values.items() if isinstance(value, int | float | str)}
        return {"name": self.argument, **shown}

    def require_single_car_law(self) -> None:
        """Refuse a law that needs a whole ring or SUMO."""
        for member in self.members:
            if member.needs.form in ("ring", "sumo"):
                law = member.template() if isinstance(member.template, type) else member.template
                law.acceleration(0.0, 0.0, 0.0)  # they refuse, each with its cause

    def check(self, settings: Settings) -> None:
        """Refuse a law that cannot be built for some car, or copied."""
        for member in self.members:
            for car in settings.cars or [DEFAULT_CAR]:
                deep_copy(member.build(settings, car))


@dataclass(frozen=True)
class StoredLaw(LawChoice):
    """The law of a run that was read from a folder. It has its label and, in `fixed`, its parameters, but no code."""

    def build(self, settings: Settings, car: Car = DEFAULT_CAR) -> AnyLaw:
        raise InputError(f"A stored run has no law to build. Name it as {self.argument!r}.")

    def parameter_names(self) -> list[str]:
        return list(self.fixed)


def _common_part(first: Any, second: Any) -> Any:
    """Return nested lists with None in each place where these two differ."""
    if first == second:
        return first
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        return list(map(_common_part, first, second))
    return None


def driven_cars(choice: LawChoice, settings: Settings) -> list[Car]:
    """Return the listed cars that the law can drive: the human ones for idm, the ACC ones for any other."""
    return [car for car in settings.cars if car.is_human == choice.is_human] or [DEFAULT_CAR]


def is_law(item: Any) -> bool:
    return hasattr(item, "acceleration") or hasattr(item, "accelerations")
