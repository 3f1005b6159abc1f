"""A user's `.sumocfg` and every file that it reads, packed so that it runs in any folder.

SUMO writes outputs beside the files that name them. Running a copy keeps the user's folder untouched,
and lets the scenario travel to workers that share no disk.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree
from xml.sax.saxutils import unescape

from sumo_vtg.errors import InputError
from sumo_vtg.files import decode, digest, file_name, read_bytes, read_text
from sumo_vtg.sumo.launch import run_tool
from sumo_vtg.sumo.xml import resolve

_INPUTS = {"astar.all-distances", "astar.landmark-distances", "device.fcd-replay.files"}
_FOR_THE_GUI = {"gui-settings-file", "edgedata-files", "alternative-net-file", "selection-file"}
# These would end the run, restart it, or stand in the way of our own connection and log.
_DROPPED = {"remote-port", "num-clients", "demo", "game", "random", "save-configuration", "output-prefix"}
_READING_TAGS = {"include", "variableSpeedSign", "rerouter", "calibrator", "decal"}
_REFERENCE = re.compile(r"""(\s(href|file|dest|output|edgesFile|imgFile)\s*=\s*)(["'])(.*?)\3""")
_FILE_PARAM = re.compile(r"""(<param\s+key\s*=\s*["'](?:[\w.]+\.)?file["']\s+(value)\s*=\s*)(["'])(.*?)\3""")
_NOT_A_FILE = re.compile(r"(?i)nul|/dev/null|stdout|stderr|-|")


@cache
def _sumo_options() -> dict[str, tuple[str, str]]:
    """Each option and synonym, with its proper name and "input", "output" or "" for what it names."""
    with TemporaryDirectory() as folder:
        run_tool("sumo", ["--save-template", "options.xml"], Path(folder))
        root = ElementTree.parse(Path(folder) / "options.xml").getroot()
    options: dict[str, tuple[str, str]] = {}
    for group in root:
        for option in group:
            name, role = option.tag, ""
            if option.get("type") == "FILE" or name in ("device.ssm.file", "device.toc.file"):
                reads = group.tag == "input" or name in _INPUTS | _FOR_THE_GUI or name.endswith("input-file")
                role = "input" if reads else "output"
            options |= dict.fromkeys([name, *option.get("synonymes", "").split()], (name, role))
    return options


def input_option(arguments: Sequence[str]) -> str | None:
    """The first of SUMO's command-line options that names a file to read."""
    options = (word.partition("=")[0] for word in arguments if word.startswith("-"))
    return next((word for word in options if _sumo_options().get(word.lstrip("-"), ("", ""))[1] == "input"), None)


@dataclass
class Bundle:
    """Files by name, and SUMO's options, which refer to those names."""

    files: dict[str, bytes] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    folders: set[Path] = field(default_factory=set)
    """Where the files came from."""

    def fingerprint(self) -> str:
        return digest(self.options, list(self.files), *self.files.values())


class _Packer:
    def __init__(self) -> None:
        self.bundle = Bundle()
        self._names: dict[Path, str] = {}

    def name(self, path: Path) -> str:
        """A bare name that no other file of the bundle has."""
        if path not in self._names:
            name, taken = file_name(path.name[-60:]), {*self._names.values(), "run.sumocfg", "sumo.log"}
            while name in taken:
                name = f"_{name}"
            self._names[path] = name
        return self._names[path]

    def add(self, path: Path, refers: bool) -> str:
        if path in self._names and self._names[path] in self.bundle.files:
            return self._names[path]
        if not path.is_file():
            raise InputError(f"The scenario needs {path}, which does not exist.")
        name = self.name(path)
        self.bundle.files[name] = path.read_bytes()
        self.bundle.folders.add(path.parent)
        if refers:
            text = re.sub(r"<!--.*?-->", "", decode(read_bytes(path), path), flags=re.DOTALL)
            changed = text
            for pattern in (_REFERENCE, _FILE_PARAM):
                changed = pattern.sub(lambda match: self._redirect(match, path.parent), changed)
            if changed != text:  # SUMO tells gzip by its content, so the name can stay
                self.bundle.files[name] = re.sub(r"^<\?xml.*?\?>", "", changed).encode()
        return name

    def _redirect(self, match: re.Match[str], folder: Path) -> str:
        lead, attribute, quote, value = match.groups()
        if _NOT_A_FILE.fullmatch(value):
            return match[0]
        tag = match.string[match.string.rfind("<", 0, match.end(1)) + 1 : match.end(1)].split()[0]
        path = resolve(folder, unescape(value))
        reads = attribute in ("edgesFile", "imgFile") or (tag in _READING_TAGS and attribute != "output")
        is_picture = attribute == "imgFile" or tag == "decal"
        if is_picture and not path.is_file():
            return match[0]
        return f"{lead}{quote}{self.add(path, refers=not is_picture) if reads else self.name(path)}{quote}"


def pack(config: Path) -> Bundle:
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", read_text(config)))
    except ElementTree.ParseError as error:
        raise InputError(f"{config} is not valid XML: {error}.") from None
    packer = _Packer()
    packer.bundle.folders.add(config.parent)
    for option in root.iter():
        value = option.get("value", option.get("v"))
        name, role = _sumo_options().get(option.tag, (option.tag, ""))
        if value is None or name in _DROPPED:
            continue
        paths = [resolve(config.parent, part) for part in value.split(",") if part.strip()] if role else []
        if role == "input":
            paths = [path for path in paths if path.is_file() or name not in _FOR_THE_GUI]
            value = ",".join(packer.add(path, refers="net-file" not in name) for path in paths)
        elif name == "phemlight-path":
            value = str(paths[0])
        elif role == "output" and not _NOT_A_FILE.fullmatch(value):
            value = ",".join(map(packer.name, paths))
        if value or not role:
            packer.bundle.options[name] = value
    if "net-file" not in packer.bundle.options:
        raise InputError(f"{config} names no net-file, so it is no SUMO configuration.")
    return packer.bundle
