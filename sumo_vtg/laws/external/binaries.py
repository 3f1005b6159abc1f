"""Machine code in a shared library: which platform it is for, and giving each car a copy of its own."""

import os
import platform
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

_SYSTEMS = {"linux": "Linux", "win32": "Windows", "darwin": "macOS"}
_MACHINES = {"x86_64": "x86-64", "amd64": "x86-64", "aarch64": "ARM64", "arm64": "ARM64"}
# The codes for a processor in the headers of ELF, PE and Mach-O files.
_ELF_MACHINES = {3: "x86", 40: "ARM", 62: "x86-64", 183: "ARM64"}
_PE_MACHINES = {0x14C: "x86", 0x8664: "x86-64", 0xAA64: "ARM64"}
_MACH_MACHINES = {0x1000007: "x86-64", 0x100000C: "ARM64"}


def this_platform() -> tuple[str, str]:
    """Return the system and the processor that this process runs on."""
    return _SYSTEMS.get(sys.platform, "Linux"), _MACHINES.get(platform.machine().lower(), "another processor")


def platform_of(content: bytes) -> tuple[str, str] | None:
    """Return the system and the processor that a binary's header names, or None if it is no binary."""

    def machine(codes: dict[int, str], layout: str, offset: int) -> str:
        with suppress(struct.error):
            return codes.get(struct.unpack_from(layout, content, offset)[0], "another processor")
        return "another processor"

    if content.startswith(b"\x7fELF"):
        return "Linux", machine(_ELF_MACHINES, "<H", 18)
    if content.startswith(b"MZ"):
        return "Windows", machine(_PE_MACHINES, "<H", int.from_bytes(content[60:64], "little") + 4)
    if content.startswith(b"\xcf\xfa\xed\xfe"):
        return "macOS", machine(_MACH_MACHINES, "<I", 4)
    if content.startswith(b"\xca\xfe\xba\xbe"):  # it holds code for several processors
        return "macOS", this_platform()[1]
    return None


@contextmanager
def private_copy(content: bytes, folder: Path, suffix: str) -> Iterator[str]:
    """Yield the path of a new copy of a library, to be loaded within the block.

    The system loads one file only once, so only a copy under another name has statics of its own.
    """
    path = folder / f"{uuid4().hex}{suffix}"
    path.write_bytes(content)
    try:
        yield os.fspath(path)
    finally:
        with suppress(OSError):  # Windows keeps a loaded file, which then goes with its folder
            path.unlink()
