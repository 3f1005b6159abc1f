"""Writing a scenario as a file that `load_scenario` reads back."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from sumo_vtg.common.files import absolute
from sumo_vtg.common.versions import FORMAT
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.law_files import names_a_law_file
from sumo_vtg.settings.scenario import Scenario


def _from_anywhere(name: Any) -> Any:
    """Return the name of a law or of a class with its file's whole path, if it has a file."""
    if not names_a_law_file(name) or name.startswith("YOUR_FILE.py:"):
        return name
    file, _, attribute = name.rpartition(":") if ".py:" in name else (name, "", "")
    return str(absolute(Path(file))) + (f":{attribute}" if attribute else "")


def variant_of(law: LawChoice, scenario: Scenario) -> dict[str, Any]:
    """Return the table of a variant that is this law."""
    if law.argument in scenario.variants:
        table = scenario.variants[law.argument]
        return dict(table) if "mix" in table else {"name": law.argument, **table}
    return {"name": law.argument, **law.fixed}


def _without_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return list(map(_without_none, value)) if isinstance(value, list | tuple) else value


def _differences(values: Mapping[str, Any], defaults: Mapping[str, Any], given: Collection[str]) -> dict[str, Any]:
    """Return the values that are no defaults, and the `given` ones, on which other defaults may depend."""
    found = {}
    for key, value in values.items():
        if isinstance(value, dict) and isinstance(defaults.get(key), dict):
            inside = [name.removeprefix(f"{key}.") for name in given if name.startswith(f"{key}.")]
            if table := _differences(value, defaults[key], inside):
                found[key] = table
        elif key in given or key not in defaults or value != defaults[key]:
            found[key] = value
    return found


def scenario_toml(scenario: Scenario, comment: str, source: str = "") -> str:
    """Return the text of a scenario file. `source` names a scenario of the user's own, as ``file.py:Class``."""
    fields = type(scenario).model_fields.items()
    defaults = {key: x.default.model_dump() if hasattr(x.default, "model_dump") else x.default for key, x in fields}
    content = _differences(scenario.model_dump(exclude={"kind"}), defaults, scenario.given)
    for table in (content.get("law", {}), *content.get("variants", {}).values()):
        table |= {"name": _from_anywhere(table["name"])} if "name" in table else {}
        if isinstance(table.get("mix"), dict):
            table["mix"] = {_from_anywhere(name): share for name, share in table["mix"].items()}
    if scenario.is_users():
        origin = {"base": _from_anywhere(source if ".py:" in source else f"YOUR_FILE.py:{type(scenario).__name__}")}
    else:
        origin = {"kind": scenario.kind}
    return f"# {' '.join(comment.split())}\n" + tomli_w.dumps({"format": FORMAT, **origin, **_without_none(content)})
