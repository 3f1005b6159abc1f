"""What a scenario's files say and TraCI does not: types in full, distributions, and what filters or removes cars."""

import hashlib
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from xml.parsers import expat

from sumo_vtg.common.files import read_bytes
from sumo_vtg.errors import InputError
from sumo_vtg.sumo.launch import binary
from sumo_vtg.sumo.link import Link
from sumo_vtg.sumo.xml import as_utf8, resolve, seconds

TYPE_FILES = ("additional-files", "route-files", "load-state")
"""The options whose files can define types."""
DEFAULT_TYPES = {"DEFAULT_VEHTYPE": "passenger", "DEFAULT_TAXITYPE": "taxi", "DEFAULT_BIKETYPE": "bicycle"}
_WORTH_PARSING = (b"vType", b"<include", b"<vaporizer", b".ignoreTypes")
_TAGS = ("vType", "vTypeDistribution", "vTypeProbe", "include", "vaporizer")
_NESTED_MODEL = "carFollowing-"
_MORE_THAN_TRAFFIC = re.compile(
    rb"<(?![/?!]|(?:routes?|additional|vehicle|flow|vType|vTypeDistribution)[\s/>]"
    rb'|param key="(?:has|device)\.driverstate\.)|actionStepLength'
)
"""Finds any element but types, routes, vehicles and the driver state device; and an action step of its own."""

Attributes = dict[str, str]
_Element = tuple[str, Attributes, tuple[str, str]]
"""A tag, its attributes, and its parent's tag and id."""
_PARSED: dict[bytes, list[_Element]] = {}


def split_names(text: str) -> list[str]:
    return text.replace(",", " ").replace(";", " ").split()


def is_filter(tag: str, attributes: Attributes) -> bool:
    """Whether an element, such as a detector or a rerouter, applies to some types only."""
    return bool(attributes.get("vTypes")) and tag != "vTypeDistribution"


@dataclass
class VType:
    attributes: Attributes = field(default_factory=dict)
    params: Attributes = field(default_factory=dict)


@dataclass
class Definitions:
    """The vehicle types of a scenario's files, and the elements that single out or remove cars."""

    default_model: str = "Krauss"
    files: list[Path] = field(default_factory=list)
    """The files that were read, with those that they include."""
    types: dict[str, VType] = field(default_factory=dict)
    distributions: dict[str, list[str]] = field(default_factory=dict)
    filters: dict[str, list[str]] = field(default_factory=dict)
    """The types that an element applies to, by its description."""
    exact_filters: dict[str, list[str]] = field(default_factory=dict)
    """The same, for elements that do not even apply to a car's private copy of the type."""
    vaporizers: list[tuple[str, float, float]] = field(default_factory=list)
    """Each vaporizer's edge, and its begin and end in s."""

    def vtype(self, name: str) -> VType | None:
        """Return the type, or None if no file defines it, as for one that was made through TraCI."""
        return self.types.get(name) or (VType({"vClass": DEFAULT_TYPES[name]}) if name in DEFAULT_TYPES else None)

    def model(self, vtype: VType) -> str:
        return vtype.attributes.get("carFollowModel", self.default_model)

    def members(self, names: Iterable[str]) -> set[str]:
        """Return the names, together with all members of the distributions among them."""
        found = set(names)
        while more := {member for name in found for member in self.distributions.get(name, ())} - found:
            found |= more
        return found

    def holds_only_traffic(self) -> bool:
        """Return True if the files have nothing that could park, remove or change a car, or change the road.

        That rules out stops, devices, rerouters, calibrators and variable speed signs, and whatever is not known here.
        """
        try:
            return not any(_MORE_THAN_TRAFFIC.search(as_utf8(read_bytes(path), path)) for path in self.files)
        except InputError:
            return False

    def _add(self, tag: str, attributes: Attributes, parent: tuple[str, str]) -> None:
        name = attributes.get("id", attributes.get("refId", ""))
        if tag == "vType":
            if parent[0] == "vTypeDistribution":
                self.distributions[parent[1]].append(name)
            if "id" in attributes:
                source = self.types.get(attributes.get("refId", ""), VType())
                self.types.setdefault(name, VType(source.attributes | attributes, dict(source.params)))
        elif tag == "vTypeDistribution":
            self.distributions[name] = split_names(attributes.get("vTypes", ""))
        elif parent[0] == "vType" and (vtype := self.types.get(parent[1])):
            if tag == "param":
                vtype.params[attributes.get("key", "")] = attributes.get("value", "")
            elif tag.startswith(_NESTED_MODEL):
                vtype.attributes |= {**attributes, "carFollowModel": tag.removeprefix(_NESTED_MODEL)}
        elif tag == "vaporizer":
            self.vaporizers.append((name, seconds(attributes["begin"]), seconds(attributes["end"])))
        if tag == "vTypeProbe":
            self.exact_filters[f"{tag} {name!r}"] = [attributes.get("type", "")]
        elif tag == "param" and attributes.get("key", "").endswith(".ignoreTypes"):
            self.exact_filters[attributes["key"]] = split_names(attributes.get("value", ""))
        elif is_filter(tag, attributes):
            self.filters[f"{tag} {name!r}"] = split_names(attributes["vTypes"])


def _elements(data: bytes, path: Path) -> list[_Element]:
    """Return the elements that `Definitions` needs. Each run of a sweep reads the same files, so they are cached."""
    key = hashlib.sha256(data).digest()
    if key in _PARSED:
        return _PARSED[key]
    data, found, parents = as_utf8(data, path), list[_Element](), [("", "")]

    def enter(tag: str, attributes: Attributes) -> None:
        wanted = tag in _TAGS or "vTypes" in attributes or attributes.get("key", "").endswith(".ignoreTypes")
        if wanted or parents[-1][0] == "vType":
            found.append((tag, attributes, parents[-1]))
        parents.append((tag, attributes.get("id", "")))

    if any(word in data for word in _WORTH_PARSING):
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = enter, lambda tag: parents.pop()
        with suppress(expat.ExpatError):  # SUMO will say what is wrong with the file
            parser.Parse(data, True)
    if len(_PARSED) > 64:
        _PARSED.clear()
    return _PARSED.setdefault(key, found)


def read_definitions(
    paths: Iterable[Path], default_model: str, read: Callable[[Path], bytes] = read_bytes
) -> Definitions:
    definitions = Definitions(default_model)

    def add(path: Path) -> None:
        if path in definitions.files:
            return
        definitions.files.append(path)
        with suppress(InputError):  # SUMO may run in another folder, or on another machine
            for tag, attributes, parent in _elements(read(path), path):
                if tag == "include":
                    add(resolve(path.parent, attributes.get("href", "")))
                else:
                    definitions._add(tag, attributes, parent)

    for path in paths:
        add(path)
    return definitions


def running_definitions(link: Link) -> Definitions:
    """Read the files that a running simulation has loaded, or will load."""
    *lists, model = link.ask(("simulation.getOption", [*TYPE_FILES, "carfollow.model"]))[0]
    return read_definitions([resolve(Path(), name) for name in ",".join(lists).split(",") if name.strip()], model)


@cache
def vtype_attributes() -> set[str]:
    """Return the attributes that SUMO's schema allows in a route file, or none if that schema is not there."""
    schema = Path(binary()).parents[1] / "data" / "xsd" / "types" / "route.xsd"
    return set(re.findall(r'attribute name="(\w+)"', schema.read_text())) if schema.exists() else set()
