"""Packs a user's `.sumocfg` and every file that it reads, so that the scenario runs in any folder.

SUMO writes outputs beside the files that name them. Running a copy keeps the user's folder untouched, and lets the
scenario be sent to workers that share no disk.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

from sumo_vtg.common.files import digest, file_name
from sumo_vtg.errors import InputError
from sumo_vtg.sumo.options import FOR_THE_GUI, NOT_A_FILE, option, read_config, without_folders
from sumo_vtg.sumo.xml import edit, resolve

FOLDER_PLACEHOLDER = "${SUMO_VTG_FOLDER}"
"""A placeholder for the folder into which a bundle is written."""

_EXPORT_REMARK = "Exported by sumo-vtg. Beside its law, the run had what these files lack: "
# These would end the run, restart it, or stand in the way of our own connection.
_DROPPED_OPTIONS = {"remote-port", "num-clients", "demo", "game", "random"}
# The file that one of these elements names is an input, unless it is in the attribute `output`.
_READING_TAGS = {"include", "variableSpeedSign", "rerouter", "calibrator", "decal"}
_FILE_ATTRIBUTES = ("href", "file", "dest", "output", "edgesFile", "imgFile")
# A file in which this pattern is not found needs no changes, so it is not parsed.
_MAY_NAME_A_FILE = rf"""(?<![\w-])({"|".join(_FILE_ATTRIBUTES)})\s*=|file["']|&#|ssm""".encode()


@dataclass
class Bundle:
    """A self-contained SUMO scenario: the content of its files by name, and SUMO's options, which use those names."""

    files: dict[str, bytes] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    folders: set[Path] = field(default_factory=set)
    """The folders that the files were read from."""
    left_out: str = ""
    """If the files were exported from a run, what that run had beside them."""

    def fingerprint(self) -> str:
        """Return a hash of the options and of the files' names and content."""
        return digest(self.options, list(self.files), *self.files.values())


class FileNames(dict[Path, str]):
    """Maps each path to a file name that no other path has, so that all the files can share one folder.

    A path gets its name when it is first looked up.
    """

    def __missing__(self, path: Path) -> str:
        name, taken = file_name(path.name[-60:]), {*self.values(), "run.sumocfg", "sumo.log"}
        while name in taken:
            name = f"_{name}"
        return self.setdefault(path, name)


class _Packer:
    """Collects files into a bundle, and follows the references from each to other files.

    `has_ssm` records whether a file switches on SUMO's device for surrogate safety measures (SSM).
    """

    def __init__(self) -> None:
        self.bundle, self.names, self.has_ssm = Bundle(), FileNames(), False

    def add(self, path: Path, is_xml: bool = True) -> str:
        """Add a file and, if it is XML, the files that it reads. Return its name in the bundle."""
        if (name := self.names[path]) in self.bundle.files:
            return name
        if not path.is_file():
            raise InputError(f"The scenario needs {path}, which does not exist.")
        data = self.bundle.files[name] = path.read_bytes()
        self.bundle.folders.add(path.parent.resolve())
        if is_xml:
            self.bundle.files[name] = edit(data, path, lambda item: self._redirect(item, path.parent), _MAY_NAME_A_FILE)
        return name

    def _redirect(self, item: Element, folder: Path) -> None:
        """Replace the paths in an element by names in the bundle, and add the files that the element reads.

        Relative paths start from `folder`.
        """
        self.has_ssm |= item.get("key") == "has.ssm.device"
        is_file_param = item.tag == "param" and item.get("key", "").rpartition(".")[2] == "file"
        for attribute in ("value",) if is_file_param else _FILE_ATTRIBUTES:
            if NOT_A_FILE.fullmatch(written := item.get(attribute, "")):
                continue
            path = resolve(folder, written)
            if attribute == "imgFile" or item.tag == "decal":
                item.set(attribute, self.add(path, is_xml=False) if path.is_file() else written)
            elif attribute == "edgesFile" or (item.tag in _READING_TAGS and attribute != "output"):
                item.set(attribute, self.add(path, is_xml=attribute != "edgesFile"))
            elif item.tag == "calibrator":  # SUMO takes this one from its working folder
                item.set(attribute, f"{FOLDER_PLACEHOLDER}/{self.names[path]}")
            else:
                item.set(attribute, self.names[path])


def export_remark(left_out: list[str]) -> bytes:
    """Return the comment that ends an exported config. It names what the run had beside these files and its law."""
    return f"<!-- {_EXPORT_REMARK}{'; '.join(left_out)}. -->\n".encode() if left_out else b""


def pack(config: Path) -> Bundle:
    """Read a `.sumocfg` and all its input files into a bundle, whose outputs go to the folder in which it is run."""
    packer = _Packer()
    packer.bundle.folders.add(config.parent.resolve())
    for name, value in read_config(config).items():
        role = option(name).role
        paths = [
            resolve(config.parent, part) for part in value.split(",") if part.strip() and role in ("input", "output")
        ]
        if name == "phemlight-path":
            value = str(resolve(config.parent, value))
        elif name in ("output-prefix", "output-suffix"):
            value = without_folders(value)
        elif role == "input":
            present = [path for path in paths if path.is_file() or name not in FOR_THE_GUI]
            value = ",".join(packer.add(path, is_xml=not name.startswith(("astar", "selection"))) for path in present)
        elif role == "output" and not NOT_A_FILE.fullmatch(value):
            value = ",".join(packer.names[path] for path in paths)
        if name not in _DROPPED_OPTIONS and (value or role != "input"):
            packer.bundle.options[name] = value
    if any(name.startswith("device.ssm.") for name in packer.bundle.options) or packer.has_ssm:
        packer.bundle.options.setdefault("device.ssm.file", "ssm.xml")  # or each car writes into the working folder
    if remark := re.search(f"<!-- {_EXPORT_REMARK}(.*) -->".encode(), config.read_bytes()):
        packer.bundle.left_out = remark[1].decode(errors="replace")
    if "net-file" not in packer.bundle.options:
        raise InputError(f"{config} names no net-file, so it is no SUMO configuration.")
    return packer.bundle
