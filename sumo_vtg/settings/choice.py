"""Which law a name or an object stands for, and with which parameters."""

import copy
import inspect
from bisect import bisect
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any

from sumo_vtg.common import user_code
from sumo_vtg.common.draws import draw
from sumo_vtg.common.files import digest
from sumo_vtg.errors import USER_ERRORS, InputError, suggestion
from sumo_vtg.laws import LAWS, AnyLaw, Law
from sumo_vtg.laws.needs import Needs, needs_of
from sumo_vtg.settings.base import as_share, flatten
from sumo_vtg.settings.cars import DEFAULT_CAR, Car
from sumo_vtg.settings.schema import Settings

HUMAN = "human"
"""The label of cars that no law of ours drives."""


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
        try:
            law = self.build(settings)
        except InputError:  # a parameter that it needs is only given among the varied ones
            law = self.template
        return digest(self.fingerprint, fixed, user_code.by_value(law))

    @property
    def members(self) -> Sequence["LawChoice"]:
        """The laws that drive: this one, or those of a mix."""
        return [self]

    def pick(self, seed: int, vehicle: str) -> "LawChoice":
        """Return the member that drives this car. It is the same at any penetration."""
        return self

    def deal(self, vehicles: Sequence[str]) -> dict[str, "LawChoice"]:
        """Return the member for each of a fixed list of cars. Any number of the first cars have the nearest shares."""
        return dict.fromkeys(vehicles, self)

    def at_point(self, values: Mapping[str, Any]) -> "LawChoice":
        """Return a copy that has those of these dotted settings that belong to its variant."""
        prefix = f"variants.{self.argument}."
        own = {key.removeprefix(prefix): value for key, value in values.items() if key.startswith(prefix)}
        return replace(self, fixed=self.fixed | own) if own else self

    @cached_property
    def needs(self) -> Needs:
        kind = self.template
        if isinstance(kind, type) and not _is_law(kind):
            with suppress(Exception):  # its objects may still have the method; `build` says if not
                return needs_of(kind(**self.fixed))
            return Needs("python")
        return needs_of(kind)

    @property
    def car_model(self) -> str | None:
        """The model of the cars whose parameters it takes. It is None for a user's object, which keeps its own."""
        return self.template.car_model if isinstance(self.template, type) and issubclass(self.template, Law) else None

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

    def build(self, settings: Settings, car: Car = DEFAULT_CAR) -> AnyLaw:
        parameters = dict(car.law_parameters) if self.car_model == car.model else {}
        parameters |= {key: value for key, value in settings.law.items() if key != "name" and self.takes(key)}
        parameters |= self.fixed
        try:
            if isinstance(self.template, type):
                law = self.template(**parameters)
            else:
                law = copy.deepcopy(self.template)
                for key, value in parameters.items():
                    object.__setattr__(law, key, value)
            if needs_of(law).depends_on_timing:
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
        """Refuse a law that cannot be built for some car."""
        for member in self.members:
            for car in settings.cars or [DEFAULT_CAR]:
                member.build(settings, car)


@dataclass(frozen=True)
class StoredLaw(LawChoice):
    """The law of a run that was read from a folder. It has its label and, in `fixed`, its parameters, but no code."""

    def build(self, settings: Settings, car: Car = DEFAULT_CAR) -> AnyLaw:
        raise InputError(f"A stored run has no law to build. Name it as {self.argument!r}.")

    def parameter_names(self) -> list[str]:
        return list(self.fixed)


def _short(member: str) -> str:
    """Return a law's name without its folder, since a flag may name a scenario file's law by another path."""
    return Path(member).name if ".py:" in member else member


@dataclass(frozen=True)
class Mix(LawChoice):
    """Several laws, which divide the controlled cars by their shares."""

    laws: Mapping[str, LawChoice] = field(default_factory=dict)
    shares: Mapping[str, Any] = field(default_factory=dict)
    """The laws and their shares are both keyed by the names in `mix`."""

    def __post_init__(self) -> None:
        where = f"variants.{self.argument}.mix"
        if unknown := self.shares.keys() - self.laws.keys():
            raise InputError(f"{where} can be varied only among its own laws. Add {min(unknown)} = 0 to it.")
        object.__setattr__(self, "shares", {name: as_share(x, f"{where}.{name}") for name, x in self.shares.items()})
        if abs((total := sum(self.shares.values())) - 1) > 0.0101:
            raise InputError(f"The shares of {where} add up to {total:g}, not 1. Give each law's share together.")

    @cached_property
    def _weighted(self) -> list[tuple[LawChoice, float]]:
        """Each law with its share, sorted by name, so that the order in a file does not matter."""
        total = sum(self.shares.values())
        return [
            (replace(law, fixed=law.fixed | {key: x for key, x in self.fixed.items() if law.takes(key)}), share / total)
            for name, law in sorted(self.laws.items())
            if (share := self.shares[name])
        ]

    @property
    def members(self) -> list[LawChoice]:
        return [law for law, _ in self._weighted]

    def pick(self, seed: int, vehicle: str) -> LawChoice:
        bounds = list(accumulate(share for _, share in self._weighted[:-1]))
        return self.members[bisect(bounds, draw(seed, vehicle, "law"))]

    def deal(self, vehicles: Sequence[str]) -> dict[str, LawChoice]:
        dealt, counts = {}, [0] * len(self._weighted)
        for vehicle in vehicles:  # by Sainte-Laguë's rule, under which a car keeps its law as others are added
            turn = max(range(len(counts)), key=lambda i: self._weighted[i][1] / (counts[i] + 0.5))
            dealt[vehicle], counts[turn] = self._weighted[turn][0], counts[turn] + 1
        return dealt

    def at_point(self, values: Mapping[str, Any]) -> "Mix":
        own = LawChoice.at_point(self, values).fixed
        shares = {_short(key.removeprefix("mix.")): x for key, x in own.items() if key.startswith("mix.")}
        return replace(
            self,
            fixed={key: x for key, x in own.items() if not key.startswith("mix.")},
            laws={name: law.at_point(values) for name, law in self.laws.items()},
            shares={**self.shares, **shares},
        )

    def identity(self, settings: Settings) -> str:
        return digest([[law.label, law.identity(settings), share] for law, share in self._weighted])

    def parameter_names(self) -> list[str]:
        return list(dict.fromkeys(name for law in self.laws.values() for name in law.parameter_names()))

    def takes(self, key: str) -> bool:
        return any(law.takes(key) for law in self.laws.values())

    def describe(self, settings: Settings) -> dict[str, Any]:
        return {"name": self.argument, "mix": [{**law.describe(settings), "share": x} for law, x in self._weighted]}


def driven_cars(choice: LawChoice, settings: Settings) -> list[Car]:
    """Return the listed cars that the law can drive: the human ones for idm, the ACC ones for any other."""
    return [car for car in settings.cars if car.is_human == choice.is_human] or [DEFAULT_CAR]


def _is_law(item: Any) -> bool:
    return hasattr(item, "acceleration") or hasattr(item, "accelerations")


def _from_object(law: Any) -> LawChoice:
    kind = law if isinstance(law, type) else type(law)
    if kind in LAWS.values():
        return LawChoice(law.name, law.name, kind, {} if law is kind else law.given())
    name = getattr(law, "name", None)
    label = name if isinstance(name, str) and name not in LAWS else kind.__name__
    return LawChoice(label, f"YOUR_FILE.py:{kind.__name__}", law, {}, user_code.make_portable(law))


def _mix(label: str, name: str, fixed: dict[str, Any], settings: Settings) -> Mix:
    if not isinstance(shares := fixed.pop("mix"), dict) or not shares or name != label:
        raise InputError(f"variants.{label} takes no `name`, and a table such as mix = {{ vtg = 0.4, ploeg = 0.6 }}.")
    shares = flatten(shares)  # TOML reads vtg-0.75 without quotes as two keys
    for member in shares:
        if member == HUMAN or "mix" in settings.variants.get(member, {}):
            raise InputError(f"A mix holds single laws, and {member!r} is none. For humans, lower --penetration.")
    places = {_short(member): member for member in reversed(shares)}
    laws = {key: choose_law(member, settings) for key, member in places.items()}
    shares = {_short(member): share for member, share in shares.items()}
    if len({law.label for law in laws.values()}) < len(laws):
        raise InputError(f"Two laws of variants.{label}.mix have the same name. Make a variant of each.")
    for law in laws.values():
        if law.needs.form == "ring":
            law.require_single_car_law()
    return Mix(label, label, None, fixed, laws=laws, shares=shares)


def choose_law(law: Any, settings: Settings) -> LawChoice:
    """Resolve a built-in name, a variant, ``file.py:Name`` or an object. None is the scenario's law."""
    if isinstance(law, LawChoice):
        return law
    if law is None:
        law = str(settings.law.get("name", "vtg"))
    if not isinstance(law, str):
        return _from_object(law)
    fixed = dict(settings.variants.get(law, {}))
    name = str(fixed.pop("name", law))
    file, colon, attribute = name.rpartition(":")
    if "mix" in fixed and (isinstance(fixed["mix"], dict) or name == law):  # or it is a parameter of a user's law
        choice: LawChoice = _mix(law, name, fixed, settings)
    elif name in LAWS:
        choice = LawChoice(law, law, LAWS[name], fixed)
    elif colon:
        template = user_code.load_from_file(
            Path(file), attribute, _is_law, "It has no class with an acceleration method."
        )
        label = law if law in settings.variants else attribute
        choice = LawChoice(label, law, template, fixed, user_code.make_portable(template))
    elif name.endswith(".py"):
        raise InputError(f"Name the class too, as in {name}:MyLaw.")
    elif name in settings.variants:
        raise InputError(f'The variant {law} needs a law that is no variant, such as name = "vtg", or a mix.')
    else:
        raise InputError(f"Unknown law {name!r}. {suggestion(name, [*LAWS, *settings.variants])}")
    for key in fixed:
        if not choice.takes(key):
            raise InputError(f"{law} has no parameter {key!r}. {suggestion(key, choice.parameter_names())}")
    return choice


def check_law_keys(choices: Sequence[LawChoice], settings: Settings) -> None:
    """Refuse a ``law.*`` key that is misspelt, or that was set and would change nothing."""
    offered = list(dict.fromkeys(f"law.{name}" for law in choices for name in law.parameter_names()))
    for key in settings.law.keys() - {"name"}:
        if any(law.takes(key) and key not in law.fixed for choice in choices for law in choice.members):
            continue
        # A file may hold parameters for laws that this run does not use.
        if f"law.{key}" not in settings._changed and any(
            choose_law(name, settings).takes(key) for name in (*LAWS, None, *settings.variants)
        ):
            continue
        labels = ", ".join(law.label for law in choices)
        if f"law.{key}" in offered:
            raise InputError(f"law.{key} would change nothing: {labels} sets its own {key}.")
        hint = suggestion(f"law.{key}", offered) if offered else "It takes no parameters."
        raise InputError(f"Unknown setting 'law.{key}' for {labels}. {hint}")


def resolve_law(law: Any, settings: Settings) -> LawChoice:
    """Choose one law, and check that it can be built for each car."""
    choice = choose_law(law, settings)
    check_law_keys([choice], settings)
    choice.check(settings)
    return choice
