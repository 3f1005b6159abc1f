"""SUMO's options: which name files, and what a config or a command line sets them to."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, NamedTuple
from xml.etree import ElementTree

from sumo_vtg.common.files import read_bytes
from sumo_vtg.errors import InputError
from sumo_vtg.sumo.launch import run_tool
from sumo_vtg.sumo.xml import as_utf8, expand, parse

FOR_THE_GUI = {"gui-settings-file", "edgedata-files", "alternative-net-file", "selection-file"}
NOT_A_FILE = re.compile(r"(?i)nul|/dev/null|stdout|stderr|-|")
_INPUTS = {"astar.all-distances", "astar.landmark-distances", "device.fcd-replay.files", *FOR_THE_GUI}
_UNNAMED_OUTPUTS = {"device.ssm.": ("device.ssm.file", "ssm.xml"), "save-state.": ("save-state.prefix", "state")}
"""Options that write into the working folder, with the option that says where else."""


class Option(NamedTuple):
    name: str
    """Its proper one."""
    role: Literal["input", "output", "switch", ""]


@cache
def _known() -> dict[str, Option]:
    """By name and by synonym."""
    with TemporaryDirectory() as folder:
        run_tool("sumo", ["--save-template", "options.xml"], Path(folder))
        root = ElementTree.parse(Path(folder) / "options.xml").getroot()
    options: dict[str, Option] = {}
    for group in root:
        for item in group:
            option = Option(item.tag, "switch" if item.get("type") == "BOOL" else "")
            if item.get("type") == "FILE" or item.tag in ("device.ssm.file", "device.toc.file"):
                reads = (
                    group.tag in ("input", "configuration") or item.tag in _INPUTS or item.tag.endswith("input-file")
                )
                option = Option(item.tag, "" if item.tag == "phemlight-path" else "input" if reads else "output")
            options |= dict.fromkeys([item.tag, *item.get("synonymes", "").split()], option)
    return options


def option(name: str) -> Option:
    return _known().get(name, Option(name, ""))


def read_config(config: Path) -> dict[str, str]:
    """What a config sets, as SUMO itself reads it. Paths stay as they were written."""
    data = as_utf8(read_bytes(config), config)
    parse(data, config)  # says where it is not XML
    with TemporaryDirectory() as folder:
        Path(folder, "given.sumocfg").write_bytes(data)
        try:
            run_tool("sumo", ["-c", "given.sumocfg", "--save-configuration", "read.sumocfg"], Path(folder))
        except InputError as error:
            raise InputError(f"SUMO cannot read {config}. {str(error).partition('. ')[2]}") from None
        root = parse(Path(folder, "read.sumocfg").read_bytes(), config)
    return {item.tag: expand(item.attrib["value"]) for item in root.iter() if "value" in item.attrib}


def _arguments(words: Sequence[str]) -> Iterator[tuple[str, Option, str | None]]:
    """Each option of a command line as it was written, with its value."""
    rest = list(words)
    while rest:
        flag, equals, value = rest.pop(0).partition("=")
        found = option(flag.lstrip("-")) if flag.startswith("-") else Option(flag, "switch")
        if not equals and rest and (found.role != "switch" or not rest[0].startswith("-")):
            equals, value = "=", rest.pop(0)
        yield flag, found, value if equals else None


def read_arguments(words: Sequence[str]) -> dict[str, str]:
    """What a command line sets."""
    return {found.name: "true" if value is None else value for _, found, value in _arguments(words)}


def input_option(words: Sequence[str]) -> str | None:
    """The first option of a command line that names a file to read."""
    return next((flag for flag, found, _ in _arguments(words) if found.role == "input"), None)


def redirect_outputs(words: Sequence[str], place: Callable[[str], Path]) -> list[str]:
    """The command line, with each output where `place` puts it."""
    given, redirected = read_arguments(words), []
    for clue, (name, default) in _UNNAMED_OUTPUTS.items():
        if any(key.startswith(clue) for key in given) and not given.keys() & {name, f"{clue}files"}:
            words = [*words, f"--{name}={default}"]
    for flag, found, value in _arguments(words):
        if found.role == "output" and value and not NOT_A_FILE.fullmatch(value):
            value = ",".join(str(place(name)) for name in value.split(","))
        elif found.name in ("output-prefix", "output-suffix") and value:
            value = without_folders(value)
        redirected += [flag] if value is None else [f"{flag}={value}"] if flag.startswith("--") else [flag, value]
    return redirected


def without_folders(affix: str) -> str:
    """An output prefix or suffix that leads into no other folder.

    >>> without_folders("../out/run1_")
    'out_run1_'
    """
    return re.sub(r"[/\\]+", "_", re.sub(r"^[./\\]*[/\\]", "", affix))
