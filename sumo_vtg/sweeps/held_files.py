"""The files that a user's law holds by their paths, such as its weights.

A sweep notices when one has changed, and sends them to workers that lack them. A file that the law itself writes, such
as a log, is no input, and may change.
"""

import hashlib
import io
import os
import pickle
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path, PurePath
from typing import Any, NamedTuple
from uuid import uuid4

import cloudpickle

from sumo_vtg.common.contents import Contents
from sumo_vtg.common.files import digest, write_atomically
from sumo_vtg.laws.external.base import weight_file_names
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.schema import Settings

UNSEEN = "unseen"
"""The start of the fingerprint of state that cannot be read. The rest differs each time."""
WRITTEN = "written by the law"
"""What a result folder has in place of the fingerprint of a file that is no input."""
ALL_LAWS = "the sweep"
"""The holder of the files that the watch or the varied values name."""
_MOST_FOLDERS = 20


@lru_cache(maxsize=256)
def _read(path: Path, status: tuple[int, ...]) -> tuple[str, list[str]]:
    """Return a hash of a file, and the names of the files that belong to it.

    `status` changes with the file, so that an unchanged one is read only once.
    """
    with path.open("rb") as file:
        own = hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return own, weight_file_names(path.read_bytes()) if path.suffix == ".onnx" else []


def _hash_and_companions(path: Path) -> tuple[str, list[str]]:
    status = path.stat()
    return _read(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def _fingerprint(path: Path) -> str | None:
    """Return a hash of a file with those that belong to it, or None if there is no such file or it cannot be read."""
    with suppress(OSError, ValueError):
        if path.is_file():
            own, companions = _hash_and_companions(path)
            return "".join([own, *(_hash_and_companions(path.parent / name)[0] for name in companions)])
    return None


@cache
def _written_paths() -> set[str]:
    """Return a set that from now on gets the path of each file that Python code in this process opens for writing."""
    paths: set[str] = set()

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR) and not isinstance(arguments[0], int):
            paths.add(os.path.realpath(os.fsdecode(arguments[0])))

    sys.addaudithook(note)
    return paths


class HeldFile(NamedTuple):
    """A file that a text in a law names."""

    holder: str
    """The label of that law, or `ALL_LAWS`."""
    text: str
    """The path as the law has it."""
    path: Path
    is_whole_path: bool
    """True if the text leads to the file from the working folder, and False if the law must join it to a folder."""
    fingerprint: str
    size: int
    contents: dict[str, bytes]
    """If the file is to travel, it and those that belong to it, by their paths from its folder."""

    def has_only_grown(self) -> bool:
        """Return True if the file still begins with all that it held, as a log does that another worker adds to."""
        with suppress(OSError), self.path.open("rb") as file:
            return hashlib.sha256(file.read(self.size)).hexdigest()[:16] == self.fingerprint
        return False


def _find_files(holder: str, contents: Contents, travels: bool) -> Iterator[HeldFile]:
    """Yield the files that the texts name: as they are, inside a folder that is held too, or beside the user's code."""
    texts = [str(text) for text in contents.texts if 0 < len(str(text)) < 1000 and "\n" not in str(text)]
    held_folders = [Path(text) for text in texts if text.strip("./\\") and os.path.isdir(text)]  # noqa: PTH112
    folders = [*held_folders[:_MOST_FOLDERS], *contents.folders()]
    for text in texts:
        inside = [folder / text.lstrip("/\\") for folder in folders] if PurePath(text).suffix else []
        for place, path in enumerate([Path(text), *inside]):
            if path.suffix != ".py" and (fingerprint := _fingerprint(path)):  # code has a fingerprint of its own
                names = [path.name, *_hash_and_companions(path)[1]] if travels else []
                packed = {name: (path.parent / name).read_bytes() for name in names}
                yield HeldFile(holder, text, path.absolute(), place == 0, fingerprint, path.stat().st_size, packed)


def law_contents(laws: Iterable[LawChoice], settings: Settings) -> list[tuple[str, Contents]]:
    """Return the label and the contents of each single law."""
    return [(member.label, member.contents(settings)) for law in laws for member in law.single_laws]


@dataclass(frozen=True)
class HeldFiles:
    """The files that the laws of one study hold."""

    files: Sequence[HeldFile] = ()
    unseen: dict[str, str] = field(default_factory=dict)
    """For each law with state that cannot be read, the name of that state's type."""

    @classmethod
    def of(cls, holders: Iterable[tuple[str, Contents]], travel: bool = False) -> "HeldFiles":
        """Find the files of these holders, each of which has a label. With `travel`, the files are read too."""
        files, unseen = dict[tuple[str, str, Path], HeldFile](), {}
        for label, contents in holders:
            for file in _find_files(label, contents, travel):
                files.setdefault((label, file.text, file.path), file)
            if contents.unseen:
                unseen[label] = contents.unseen[0]
        return cls(list(files.values()), unseen)

    def fingerprints(self) -> dict[str, str]:
        """Return what a result folder compares, by a name for messages."""
        by_text: dict[str, set[str]] = {}
        for file in self.files:
            by_text.setdefault(file.text, set()).add(file.fingerprint)
        return {text: digest(sorted(found)) for text, found in by_text.items()} | {
            f"the {kind} in {label}": f"{UNSEEN} {uuid4().hex}" for label, kind in self.unseen.items()
        }

    def warnings(self) -> list[str]:
        return [
            f"{label} holds a {kind}, whose state cannot be compared, so this folder cannot be resumed or added to. "
            "To allow that, keep only a path or settings in __init__, and open it in set_up(self, timing)."
            for label, kind in self.unseen.items()
        ]

    def provide(self, item: Any, law: LawChoice, folder: Path) -> tuple[Any, list[HeldFile]]:
        """In a worker, return `item` with a copy in `folder` for each file that has travelled and is not here already.

        Also return the files that a run of this law uses where they lie, for `check_after_run`.
        """
        holders = {ALL_LAWS, *(member.label for member in law.members)}
        copies, in_place = dict[str, Path](), []
        for file in (file for file in self.files if file.holder in holders):
            _written_paths()  # writes are noted from now on
            path = Path(file.text).absolute() if file.is_whole_path else file.path  # its working folder may be another
            if not file.contents or _fingerprint(path) == file.fingerprint:
                in_place.append(file._replace(path=path))
            elif file.text not in copies and not file.text.isidentifier():  # such a word may name an attribute too
                copies[file.text] = copy = folder / digest(file.fingerprint) / file.path.name
                if _fingerprint(copy) != file.fingerprint:
                    for name, content in file.contents.items():
                        write_atomically(copy.parent / name, content)
        return _with_paths(item, copies) if copies else item, in_place


def check_after_run(files: Sequence[HeldFile]) -> tuple[list[str], list[str]]:
    """Return the texts of the files that this process has changed, and of those that something else has."""
    changed = [file for file in files if _fingerprint(file.path) != file.fingerprint]
    written = [file.text for file in changed if os.path.realpath(file.path) in _written_paths()]
    return written, [file.text for file in changed if file.text not in written and not file.has_only_grown()]


def _with_paths(item: Any, paths: dict[str, Path]) -> Any:
    """Return a copy of an object and its code, in which each text or path that is a key of `paths` is replaced."""

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> tuple[int, bool] | None:
            is_named = (type(part) is str or isinstance(part, PurePath)) and str(part) in paths
            return (list(paths).index(str(part)), type(part) is str) if is_named else None

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: tuple[int, bool]) -> str | Path:
            path = list(paths.values())[key[0]]
            return str(path) if key[1] else path

    Pickler(buffer := io.BytesIO()).dump(item)
    return Unpickler(io.BytesIO(buffer.getvalue())).load()
