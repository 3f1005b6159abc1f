"""From a name or a file to a checked scenario."""

from pathlib import Path
from typing import Any

from sumo_vtg.common.files import PathLike, absolute, read_toml, require_files, shipped
from sumo_vtg.common.user_code import load_from_file
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.platoon import PLATOONS
from sumo_vtg.platoon.base import PlatoonScenario
from sumo_vtg.roads import ROADS
from sumo_vtg.roads.base import SumoScenario
from sumo_vtg.roads.demand import names_a_file
from sumo_vtg.settings.base import as_list, flatten, validate
from sumo_vtg.settings.cars import load_car
from sumo_vtg.settings.law_files import names_a_law_file
from sumo_vtg.settings.loading import Changes, change
from sumo_vtg.settings.scenario import Scenario

ScenarioSource = PathLike | Scenario | type[Scenario]
"""All that `load_scenario` takes."""

_CLASSES: list[type[Scenario]] = [*ROADS, *PLATOONS]
KINDS = {kind.model_fields["kind"].default: kind for kind in _CLASSES}

_KIND_OF_SUFFIX = {
    ".sumocfg": "sumocfg",
    ".cfg": "sumocfg",
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".xml", ".gz", ".parquet", ".mat"), "recording"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "recording"),
}


def built_in_names() -> list[str]:
    """Return the names of the shipped scenario files, and of each kind that needs no setting."""
    whole = {name for name, kind in KINDS.items() if not any(x.is_required() for x in kind.model_fields.values())}
    return sorted(whole | {path.stem for path in shipped("scenarios").glob("*.toml")})


def _read_built_in(name: str) -> dict[str, Any]:
    path = shipped("scenarios") / f"{name}.toml"
    return _read_scenario(path) if path.exists() else {"kind": name, "name": name}


def _law_in(folder: Path, law: Any) -> Any:
    """Return a law's name, with this folder before it if it names a file."""
    return str(folder / law) if names_a_law_file(law) else law


def _resolve_paths(content: dict[str, Any], folder: Path) -> None:
    """Resolve the paths in a scenario file, which are relative to that file's folder."""
    if isinstance(content.get("file"), str):
        content["file"] = str(absolute(folder / content["file"]))
    if "cars" in content:
        content["cars"] = [load_car(car, folder) for car in as_list(content["cars"])]
    if isinstance(content.get("cut_in"), dict) and "car" in content["cut_in"]:
        content["cut_in"]["car"] = load_car(content["cut_in"]["car"], folder)
    ramps = content["road"].get("on_ramps") if isinstance(content.get("road"), dict) else None
    for table in (content.get("demand"), *(ramps if isinstance(ramps, list) else ())):
        if isinstance(table, dict):
            table |= {key: str(folder / value) for key, value in table.items() if names_a_file(value)}
    variants = content.get("variants")
    for table in (content.get("law"), *(variants.values() if isinstance(variants, dict) else ())):
        if isinstance(table, dict) and names_a_law_file(table.get("name")):
            table["name"] = str(folder / table["name"])
        if isinstance(table, dict) and isinstance(table.get("mix"), dict) and table is not content.get("law"):
            table["mix"] = {_law_in(folder, law): share for law, share in flatten(table["mix"]).items()}
    if isinstance(content.get("sweep"), dict) and "laws" in content["sweep"]:
        content["sweep"]["laws"] = [_law_in(folder, law) for law in as_list(content["sweep"]["laws"])]


def _overlay(base: dict[str, Any], top: dict[str, Any]) -> dict[str, Any]:
    """Merge nested tables. Where both have a value, that of `top` is used."""
    both = {key for key in top if isinstance(base.get(key), dict) and isinstance(top[key], dict)}
    return {**base, **top, **{key: _overlay(base[key], top[key]) for key in both}}


def _read_scenario(path: Path) -> dict[str, Any]:
    """Read a scenario file, on top of the built-in scenario that is its base. A base that is a class stays named."""
    content = {"name": path.stem, **read_toml(path)}
    _resolve_paths(content, path.resolve().parent)
    base = content.pop("base", None)
    if _names_a_class(base):
        return {**content, "base": str(path.resolve().parent / base)}
    if base is None:
        return content
    if base not in built_in_names():
        raise InputError(f"{path}: unknown base {base!r}. {suggestion(str(base), built_in_names())}")
    return _overlay(_read_built_in(base), content)


def _is_scenario_class(item: Any) -> bool:
    """Return True for a user's subclass of one of the kinds of scenario that an engine can run."""
    return isinstance(item, type) and issubclass(item, SumoScenario | PlatoonScenario) and item.is_users()


def _names_a_class(source: Any) -> bool:
    return isinstance(source, str) and ".py:" in source


def _load_class(source: str) -> type[Scenario]:
    """Run the file of ``file.py:Class``, and return the class."""
    file, _, name = source.rpartition(":")
    kind = load_from_file(Path(file), name, _is_scenario_class, "It has no subclass of sumo_vtg.roads.Road.")
    if not _is_scenario_class(kind):
        raise InputError(f"{source} is no scenario. Make it a subclass of sumo_vtg.roads.Road.")
    return kind


def _from_content(kind: type[Scenario], content: dict[str, Any], source: str) -> Scenario:
    """Check the settings. The defaults go in first, so that a table which is given in part keeps its other values."""
    defaults = {
        name: field.default.model_dump()
        for name, field in kind.model_fields.items()
        if hasattr(field.default, "model_dump")
    }
    return validate(kind, _overlay(defaults, content), source)


def load_scenario(source: ScenarioSource, settings: Changes | None = None) -> Scenario:
    """Load a scenario, and apply dotted settings.

    `source` is a built-in name, a TOML file, a `.sumocfg`, a recording, or a road of your own: its class, or
    ``"file.py:Class"``.

    >>> load_scenario("merge", {"demand.mainline": 2400}).demand.mainline
    2400.0
    """
    if isinstance(source, Scenario):
        return change(source, settings)
    if isinstance(source, type) or _names_a_class(source):
        kind = source if isinstance(source, type) else _load_class(str(source))
        if not issubclass(kind, SumoScenario | PlatoonScenario):
            raise InputError(f"{kind.__name__} is no scenario. Make it a subclass of sumo_vtg.roads.Road.")
        return change(_from_content(kind, {}, kind.__name__).adjusted(), settings)
    path, in_file = Path(source), set[str]()
    if source in built_in_names():
        content = _read_built_in(str(source))
    elif path.suffix == ".py":
        raise InputError(f"Name the class too, as in {source}:MyRoad.")
    elif not path.suffix and not path.is_file():
        raise InputError(f"Unknown scenario {str(source)!r}. {suggestion(str(source), built_in_names())}")
    else:
        require_files(path)
        if name := _KIND_OF_SUFFIX.get(path.suffix.lower()):
            content = {"kind": name, "name": path.stem, "file": str(absolute(path))}
        else:
            content, in_file = _read_scenario(path), set(flatten(read_toml(path)))
    if "base" in content:
        kind = _load_class(content.pop("base"))
    elif str(content.get("kind")) in KINDS:
        kind = KINDS[content["kind"]]
    else:
        raise InputError(f'{path} needs base = "merge" or the like, or a kind from: {", ".join(KINDS)}.')
    scenario = _from_content(kind, content, str(source))
    scenario._in_file = in_file
    return change(scenario.adjusted(), settings)
