"""SUMO's options: which of them name files, and what a configuration file or a command line sets them to."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, NamedTuple
from xml.etree import ElementTree

from sumo_vtg.common.files import read_bytes
from sumo_vtg.errors import InputError
from sumo_vtg.sumo.launch import ToolError, run_tool
from sumo_vtg.sumo.xml import as_utf8, expand, parse

FOR_THE_GUI = {"gui-settings-file", "edgedata-files", "alternative-net-file", "selection-file"}
"""Options for input files that only sumo-gui reads."""
NOT_A_FILE = re.compile(r"(?i)nul|/dev/null|stdout|stderr|-|")
"""Matches the values that name no file: the null device, a standard stream, or nothing."""
# These options name input files, although neither their group nor their name says so.
_INPUTS = {"astar.all-distances", "astar.landmark-distances", "device.fcd-replay.files", *FOR_THE_GUI}
_UNNAMED_OUTPUTS = {"device.ssm.": ("device.ssm.file", "ssm.xml"), "save-state.": ("save-state.prefix", "state")}
"""Groups of options that make SUMO write into the working folder, by their prefix. Each has the option that sends the
output elsewhere, and a file name to give it."""


class Option(NamedTuple):
    """One of SUMO's options."""

    name: str
    """The option's main name, as opposed to a synonym such as `n` for `net-file`."""
    role: Literal["input", "output", "switch", ""]
    """Whether it names files that SUMO reads, names files that SUMO writes, is a boolean, or is none of these."""


@cache
def _known_options() -> dict[str, Option]:
    """Ask the installed SUMO for all its options, and return them by name and by synonym."""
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
    """Look up an option by its name or a synonym, without dashes. An unknown option keeps its name and has no role."""
    return _known_options().get(name, Option(name, ""))


def read_config(config: Path) -> dict[str, str]:
    """Return the options that a `.sumocfg` sets, as SUMO itself reads them. Paths stay as they were written."""
    data = as_utf8(read_bytes(config), config)
    parse(data, config)  # for invalid XML, this raises an error that gives the place
    with TemporaryDirectory() as folder:
        Path(folder, "given.sumocfg").write_bytes(data)
        try:
            run_tool("sumo", ["-c", "given.sumocfg", "--save-configuration", "read.sumocfg"], Path(folder))
        except ToolError as error:
            raise InputError(f"SUMO cannot read {config}. {error.cause}") from None
        root = parse(Path(folder, "read.sumocfg").read_bytes(), config)
    return {item.tag: expand(item.attrib["value"]) for item in root.iter() if "value" in item.attrib}


def _parse_arguments(words: Sequence[str]) -> Iterator[tuple[str, Option, str | None]]:
    """Yield each option of a command line: the flag as it was written, the option, and its value or None."""
    rest = list(words)
    while rest:
        flag, equals, value = rest.pop(0).partition("=")
        found = option(flag.lstrip("-")) if flag.startswith("-") else Option(flag, "switch")
        if not equals and rest and (found.role != "switch" or not rest[0].startswith("-")):
            equals, value = "=", rest.pop(0)
        yield flag, found, value if equals else None


def read_arguments(words: Sequence[str]) -> dict[str, str]:
    """Return the options that a command line sets, by their main names. One without a value is "true"."""
    return {found.name: "true" if value is None else value for _, found, value in _parse_arguments(words)}


def input_option(words: Sequence[str]) -> str | None:
    """Return the first flag of a command line that names a file to read, or None if there is none."""
    return next((flag for flag, found, _ in _parse_arguments(words) if found.role == "input"), None)


def redirect_outputs(words: Sequence[str], place: Callable[[str], Path]) -> list[str]:
    """Return the command line with each output file replaced by the path that `place` gives for its name."""
    given, redirected = read_arguments(words), []
    for prefix, (name, default) in _UNNAMED_OUTPUTS.items():
        if any(key.startswith(prefix) for key in given) and not given.keys() & {name, f"{prefix}files"}:
            words = [*words, f"--{name}={default}"]
    for flag, found, value in _parse_arguments(words):
        if found.role == "output" and value and not NOT_A_FILE.fullmatch(value):
            value = ",".join(str(place(name)) for name in value.split(","))
        elif found.name in ("output-prefix", "output-suffix") and value:
            value = without_folders(value)
        if value is None:
            redirected.append(flag)
        elif flag.startswith("--"):
            redirected.append(f"{flag}={value}")
        else:
            redirected += [flag, value]
    return redirected


def without_folders(affix: str) -> str:
    """Rewrite an output prefix or suffix so that it cannot lead into another folder.

    >>> without_folders("../out/run1_")
    'out_run1_'
    """
    return re.sub(r"[/\\]+", "_", re.sub(r"^[./\\]*[/\\]", "", affix))
