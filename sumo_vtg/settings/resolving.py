"""Which law a name or an object stands for."""

from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any

from sumo_vtg.common import user_code
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.laws import LAWS
from sumo_vtg.settings.base import flatten
from sumo_vtg.settings.choice import HUMAN, LawChoice, is_law
from sumo_vtg.settings.commercial import COMMERCIAL, Commercial
from sumo_vtg.settings.law_files import FileChoice, is_controller_file
from sumo_vtg.settings.mix import Mix, short_name
from sumo_vtg.settings.schema import Settings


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
    places = {short_name(member): member for member in reversed(shares)}
    laws = {key: choose_law(member, settings) for key, member in places.items()}
    shares = {short_name(member): share for member, share in shares.items()}
    if len({law.label for law in laws.values()}) < len(laws):
        raise InputError(f"Two laws of variants.{label}.mix have the same name. Make a variant of each.")
    for law in laws.values():
        if law.needs.form == "ring":
            law.require_single_car_law()
    return Mix(label, label, None, fixed, laws=laws, shares=shares)


def choose_law(law: Any, settings: Settings) -> LawChoice:
    """Resolve a built-in name, a variant, ``file.py:Name``, a controller file or an object. None is the scenario's."""
    if isinstance(law, LawChoice):
        return law
    if law is None:
        law = str(settings.law.get("name", "vtg"))
    if isinstance(law, PurePath):
        law = str(law)
    if not isinstance(law, str):
        return _from_object(law)
    fixed = dict(settings.variants.get(law, {}))
    name = str(fixed.pop("name", law))
    file, colon, attribute = name.rpartition(":")
    if "mix" in fixed and (isinstance(fixed["mix"], dict) or name == law):  # or it is a parameter of a user's law
        choice: LawChoice = _mix(law, name, fixed, settings)
    elif name in LAWS:
        choice = LawChoice(law, law, LAWS[name], fixed)
    elif name == COMMERCIAL:
        choice = Commercial(law, law, fixed=fixed, usual_setting=settings.law.get("setting", "mixed"))
    elif is_controller_file(name) and ".py:" not in name:
        choice = FileChoice.of(law if law in settings.variants else Path(name).name, law, Path(name), fixed, settings)
    elif colon:
        template = user_code.load_from_file(
            Path(file), attribute, is_law, "It has no class with an acceleration method."
        )
        label = law if law in settings.variants else attribute
        choice = LawChoice(label, law, template, fixed, user_code.make_portable(template))
    elif name.endswith(".py"):
        raise InputError(f"Name the class too, as in {name}:MyLaw.")
    elif Path(name).suffix in (".c", ".cpp", ".pt", ".pth", ".zip", ".slx", ".h5", ".keras"):
        raise InputError(f"A law cannot be {name}. Export it to ONNX or as an FMU, or build a shared library of it.")
    elif name in settings.variants:
        raise InputError(f'The variant {law} needs a law that is no variant, such as name = "vtg", or a mix.')
    else:
        raise InputError(f"Unknown law {name!r}. {suggestion(name, [*LAWS, COMMERCIAL, *settings.variants])}")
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
            choose_law(name, settings).takes(key) for name in (*LAWS, COMMERCIAL, None, *settings.variants)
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
