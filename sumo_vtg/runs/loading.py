"""From a name or a file to a checked scenario."""

from pathlib import Path
from typing import Any

from sumo_vtg.common.files import PathLike, absolute, read_toml, require_files, shipped
from sumo_vtg.errors import InputError, suggestion
from sumo_vtg.platoon import PLATOONS
from sumo_vtg.roads import ROADS
from sumo_vtg.settings.base import as_list, flatten, validate
from sumo_vtg.settings.cars import load_car
from sumo_vtg.settings.loading import Changes, change
from sumo_vtg.settings.scenario import Scenario

_CLASSES: list[type[Scenario]] = [*ROADS, *PLATOONS]
KINDS = {kind.model_fields["kind"].default: kind for kind in _CLASSES}

_KIND_OF_SUFFIX = {
    ".sumocfg": "sumocfg",
    ".cfg": "sumocfg",
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".xml", ".gz", ".parquet"), "recording"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "recording"),
}


def built_in_names() -> list[str]:
    """The shipped files, and each kind that needs no setting."""
    whole = {name for name, kind in KINDS.items() if not any(x.is_required() for x in kind.model_fields.values())}
    return sorted(whole | {path.stem for path in shipped("scenarios").glob("*.toml")})


def _read_built_in(name: str) -> dict[str, Any]:
    path = shipped("scenarios") / f"{name}.toml"
    return _read_scenario(path) if path.exists() else {"kind": name, "name": name}


def _anchor(content: dict[str, Any], folder: Path) -> None:
    """Make the paths in a scenario file relative to that file."""
    if isinstance(content.get("file"), str):
        content["file"] = str(absolute(folder / content["file"]))
    if "cars" in content:
        content["cars"] = [load_car(car, folder) for car in as_list(content["cars"])]
    if isinstance(content.get("cut_in"), dict) and "car" in content["cut_in"]:
        content["cut_in"]["car"] = load_car(content["cut_in"]["car"], folder)
    variants = content.get("variants")
    for table in (content.get("law"), *(variants.values() if isinstance(variants, dict) else ())):
        if isinstance(table, dict) and ".py:" in str(table.get("name")):
            table["name"] = str(folder / table["name"])
        if isinstance(table, dict) and isinstance(table.get("mix"), dict) and table is not content.get("law"):
            table["mix"] = {str(folder / law) if ".py:" in law else law: x for law, x in flatten(table["mix"]).items()}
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
    return _overlay(_read_built_in(base), content)


def load_scenario(source: PathLike | Scenario, settings: Changes | None = None) -> Scenario:
    """Load a built-in scenario, a TOML file, a `.sumocfg` or a recording, and apply dotted settings.

    >>> load_scenario("merge", {"demand.mainline": 2400}).demand.mainline
    2400.0
    """
    if isinstance(source, Scenario):
        return change(source, settings)
    path, in_file = Path(source), set[str]()
    if source in built_in_names():
        content = _read_built_in(str(source))
    elif not path.suffix and not path.is_file():
        raise InputError(f"Unknown scenario {str(source)!r}. {suggestion(str(source), built_in_names())}")
    else:
        require_files(path)
        if kind := _KIND_OF_SUFFIX.get(path.suffix.lower()):
            content = {"kind": kind, "name": path.stem, "file": str(absolute(path))}
        else:
            content, in_file = _read_scenario(path), set(flatten(read_toml(path)))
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
    scenario._in_file = in_file
    return change(scenario.adjusted(), settings)


def stored_scenario(settings: dict[str, Any]) -> Scenario:
    """The one that a result folder's manifest holds."""
    if settings.get("kind") not in KINDS:
        raise InputError(f"This sumo-vtg has no scenario of the kind {settings.get('kind')!r}.")
    return validate(KINDS[settings["kind"]], settings)
