"""From a name, a file and ``KEY=VALUE`` changes to checked settings."""

import copy
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.files import PathLike, read_toml, require_files, shipped
from sumo_vtg.settings.base import as_list, flatten, validate
from sumo_vtg.settings.cars import load_car
from sumo_vtg.settings.schema import KINDS, Replay, Scenario, Settings

Changes = Mapping[str, Any]
AnySettings = TypeVar("AnySettings", bound=Settings)

_KIND_OF_SUFFIX = {
    ".sumocfg": "sumocfg",
    ".cfg": "sumocfg",
    **dict.fromkeys((".csv", ".tsv", ".txt", ".xml", ".gz"), "recording"),
}


def built_in_names() -> list[str]:
    return sorted(path.stem for path in shipped("scenarios").glob("*.toml"))


def parse_value(text: str) -> Any:
    """Read a value as TOML does, and as text where that fails."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text) if "." in text else text.strip()  # ".5" is no TOML
        except ValueError:
            return text.strip()
    return value if isinstance(value, int | float | str | list | dict) else text


def parse_values(text: str) -> list[Any]:
    """Values between commas, which may be lists or tables themselves.

    >>> parse_values("a,.5"), parse_values('["x", "y"],[]')
    (['a', 0.5], [['x', 'y'], []])
    """
    values = parse_value(f"[{text}]") if any(mark in text for mark in "[{\"'") else None
    return values if isinstance(values, list) else list(map(parse_value, as_list(text)))


def split_assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{text!r} is not of the form KEY=VALUE, such as actuator.delay=0.2.")
    return key.strip(), value


def parse_changes(assignments: Iterable[str]) -> dict[str, Any]:
    """
    >>> parse_changes(["law.rho_v=0.5", "guard=false", "command=slowDown"])
    {'law.rho_v': 0.5, 'guard': False, 'command': 'slowDown'}
    """
    return {key: parse_value(value) for key, value in map(split_assignment, assignments)}


def _put(content: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    if parents[:1] == ["variants"] and len(parents) > 2:  # a variant's name may hold dots
        parents = ["variants", ".".join(parents[1:])]
    for parent in parents:
        content = content.setdefault(parent, {})
        if not isinstance(content, dict):
            raise InputError(f"Unknown setting {key!r}: {parent} is a single value or a list.")
    content[last] = value


def nest(changes: Changes) -> dict[str, Any]:
    """Turn dotted keys into nested tables."""
    content: dict[str, Any] = {}
    for key, value in flatten(changes).items():
        _put(content, key, value)
    return content


def _setting(value: Any) -> Any:
    """NumPy's numbers and arrays as Python's own."""
    return value.tolist() if hasattr(value, "tolist") else copy.deepcopy(value)


def change(settings: AnySettings, changes: Changes | None) -> AnySettings:
    """A copy of `settings` with dotted keys set."""
    if not changes:
        return settings
    content = settings.model_dump()
    flat = {key: _setting(value) for key, value in flatten(changes).items()}
    for key, value in flat.items():
        _put(content, key, value)
    changed = validate(type(settings), content)
    changed._changed, changed._in_file = settings._changed | flat, settings._in_file
    return changed


def _anchor(content: dict[str, Any], folder: Path) -> None:
    """Make the paths in a scenario file relative to that file."""
    if isinstance(content.get("file"), str):
        content["file"] = str((folder / content["file"]).resolve())
    if "cars" in content:
        content["cars"] = [load_car(car, folder) for car in as_list(content["cars"])]
    if isinstance(content.get("cut_in"), dict) and "car" in content["cut_in"]:
        content["cut_in"]["car"] = load_car(content["cut_in"]["car"], folder)
    variants = content.get("variants")
    for table in (content.get("law"), *(variants.values() if isinstance(variants, dict) else ())):
        if isinstance(table, dict) and ".py:" in str(table.get("name")):
            table["name"] = str(folder / table["name"])
    if isinstance(content.get("sweep"), dict) and "laws" in content["sweep"]:
        laws = as_list(content["sweep"]["laws"])
        content["sweep"]["laws"] = [str(folder / law) if ".py:" in str(law) else law for law in laws]


def _overlay(base: dict[str, Any], top: dict[str, Any]) -> dict[str, Any]:
    both = {key for key in top if isinstance(base.get(key), dict) and isinstance(top[key], dict)}
    return {**base, **top, **{key: _overlay(base[key], top[key]) for key in both}}


def _read_scenario(path: Path) -> dict[str, Any]:
    content = {"name": path.stem, **read_toml(path)}
    _anchor(content, path.resolve().parent)
    base = content.pop("base", None)
    if base is None:
        return content
    if base not in built_in_names():
        raise InputError(f"{path}: unknown base {base!r}. {suggestion(str(base), built_in_names())}")
    return _overlay(_read_scenario(shipped("scenarios") / f"{base}.toml"), content)


def load_scenario(source: PathLike | Scenario, settings: Changes | None = None) -> Scenario:
    """Load a built-in scenario, a TOML file, a `.sumocfg` or a recording, and apply dotted settings.

    >>> load_scenario("merge", {"demand.mainline": 2400}).demand.mainline
    2400.0
    """
    if isinstance(source, Scenario):
        return change(source, settings)
    path = shipped("scenarios") / f"{source}.toml" if source in built_in_names() else Path(source)
    if not path.suffix and not path.is_file():
        raise InputError(f"Unknown scenario {str(source)!r}. {suggestion(str(source), built_in_names())}")
    require_files(path)
    if kind := _KIND_OF_SUFFIX.get(path.suffix.lower()):
        content = {"kind": kind, "name": path.stem, "file": str(path.resolve())}
    else:
        content = _read_scenario(path)
    if str(content.get("kind")) not in KINDS:
        raise InputError(f'{path} needs base = "merge" or the like, or a kind from: {", ".join(KINDS)}.')
    # Defaults are filled in first, so that a table which is given in part keeps its kind's other values.
    model = KINDS[content["kind"]]
    tables = {
        name: field.default.model_dump()
        for name, field in model.model_fields.items()
        if hasattr(field.default, "model_dump")
    }
    scenario = validate(model, _overlay(tables, content), str(source))
    if not kind and source not in built_in_names():
        scenario._in_file = set(flatten(read_toml(path)))
    return change(scenario, settings)


def load_recording_scenario(file: PathLike, start: float | None, end: float | None, settings: Changes | None) -> Replay:
    """A replay of a file, whatever its suffix."""
    require_files(file)
    content = {"name": Path(file).stem, "file": str(Path(file).resolve()), "start": start, "end": end}
    return change(validate(Replay, content), settings)
