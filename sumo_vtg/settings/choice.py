"""Which law a name or an object stands for, and with which parameters."""

import copy
import inspect
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sumo_vtg.common.files import digest
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.laws import CTG, IDM, LAWS, Centralized, Law, SumoACC, own
from sumo_vtg.settings.cars import DEFAULT_CAR, Car
from sumo_vtg.settings.schema import Settings

HUMAN = "human"
"""The label of cars that no law of ours drives."""


@dataclass(frozen=True)
class LawChoice:
    """A law that can be built for any car. Car, then ``[law]``, then `fixed`: the later wins."""

    label: str
    argument: str
    """How to ask for it on the command line."""
    template: Any
    """A class, or a user's object."""
    fixed: dict[str, Any] = field(default_factory=dict)
    fingerprint: str = ""
    """Of a user's code."""

    def identity(self, settings: Settings) -> str:
        """Changes with the law's own parameters, and with a user's code or anything that it has read."""
        fixed = {key: float(x) if isinstance(x, int | float) else repr(x) for key, x in self.fixed.items()}
        if not self.fingerprint:
            return digest(self.template.name, fixed)
        try:
            law = self.build(settings)
        except InputError:  # a parameter that it needs is only given among the varied ones
            law = self.template
        return digest(self.fingerprint, fixed, own.by_value(law))

    def is_a(self, kind: type) -> bool:
        return isinstance(self.template, type) and issubclass(self.template, kind)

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

    def build(self, settings: Settings, car: Car = DEFAULT_CAR) -> Any:
        parameters = dict(car.law_parameters) if self.is_a(IDM if car.is_human else CTG) else {}
        parameters |= {key: value for key, value in settings.law.items() if key != "name" and self.takes(key)}
        parameters |= self.fixed
        try:
            if isinstance(self.template, type):
                law = self.template(**parameters)
            else:
                law = copy.deepcopy(self.template)
                for key, value in parameters.items():
                    object.__setattr__(law, key, value)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"Cannot set up {self.label}: {type(error).__name__}: {error}") from error
        if isinstance(law, Law):
            law.pack(settings.timing)  # refuses an actuator that the law cannot bear
        else:
            own.check_interface(law)
        return law

    def describe(self, settings: Settings) -> dict[str, Any]:
        """The law and its parameters, in the first car, for the record."""
        law = self.build(settings, driven_cars(self, settings)[0])
        values = {name: getattr(law, name, None) for name in self.parameter_names()}
        shown = {name: value for name, value in values.items() if isinstance(value, int | float | str)}
        return {"name": self.argument, **shown}

    def require_single_car_law(self) -> None:
        if self.is_a(Centralized) or self.is_a(SumoACC):
            self.template().acceleration(0.0, 0.0, 0.0)  # they refuse, each with its cause


def driven_cars(choice: LawChoice, settings: Settings) -> list[Car]:
    """The listed cars that the law can drive: the human ones for idm, the ACC ones for any other."""
    return [car for car in settings.cars if car.is_human == choice.is_a(IDM)] or [DEFAULT_CAR]


def _from_object(law: Any) -> LawChoice:
    kind = law if isinstance(law, type) else type(law)
    if kind in LAWS.values():
        return LawChoice(law.name, law.name, kind, {} if law is kind else law.given())
    name = getattr(law, "name", None)
    label = name if isinstance(name, str) and name not in LAWS else kind.__name__
    return LawChoice(label, f"YOUR_FILE.py:{kind.__name__}", law, {}, own.make_portable(law))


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
    if name in LAWS:
        choice = LawChoice(law, law, LAWS[name], fixed)
    elif colon:
        template = own.load_class(Path(file), attribute)
        label = law if law in settings.variants else attribute
        choice = LawChoice(label, law, template, fixed, own.make_portable(template))
    elif name.endswith(".py"):
        raise InputError(f"Name the class too, as in {name}:MyLaw.")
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
        if any(law.takes(key) and key not in law.fixed for law in choices):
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
    for car in settings.cars or [DEFAULT_CAR]:
        choice.build(settings, car)
    return choice
