"""Reading and writing SUMO's XML files."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

from sumo_vtg.common.files import absolute, decode, unpack
from sumo_vtg.errors import InputError

_NEEDS_ESCAPE = re.compile('[&<>"\\n\\r\\t]').search
_DECLARATION = re.compile(r"^\s*<\?xml.*?\?>", re.DOTALL)
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']((?!utf)[\w-]+)""", re.IGNORECASE)


def _quoted(value: Any) -> str:
    """Format an attribute's value with its quotes. A float keeps 10 significant digits."""
    if isinstance(value, float):
        return f'"{value:.10g}"'
    return quoteattr(word) if _NEEDS_ESCAPE(word := str(value)) else f'"{word}"'


def element(tag: str, attributes: Mapping[str, Any], children: Iterable[str] = ()) -> str:
    """Return the XML text of an element. `children` are the texts of the elements inside it."""
    head = " ".join([tag, *[f"{key}={_quoted(value)}" for key, value in attributes.items()]])
    inner = "".join(f"\n    {line}" for child in children for line in child.splitlines())
    return f"<{head}>{inner}\n</{tag}>" if inner else f"<{head}/>"


def document(tag: str, children: Iterable[str]) -> bytes:
    """Return a whole XML file in UTF-8, whose root element `tag` holds the `children`."""
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{element(tag, {}, children)}\n'.encode()


def configuration(options: Mapping[str, Any]) -> bytes:
    """Return the content of a SUMO configuration file that sets these options."""
    return document("configuration", [element(name, {"value": value}) for name, value in options.items()])


def as_utf8(data: bytes, path: Path) -> bytes:
    """Convert an XML file's content, which may be gzipped and in any encoding, to UTF-8 with no XML declaration."""
    data = unpack(data, path)
    try:
        text = data.decode(found[1].decode()) if (found := _DECLARED_ENCODING.match(data)) else decode(data, path)
    except (LookupError, UnicodeDecodeError):
        text = decode(data, path)
    return _DECLARATION.sub("", text.lstrip("\ufeff"), count=1).encode()


def parse(data: bytes, path: Path) -> ElementTree.Element:
    """Parse an XML file's content, and return its root. Invalid XML raises an `InputError` that names `path`."""
    try:
        return ElementTree.fromstring(as_utf8(data, path))
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not valid XML: {error}.") from None


def edit(data: bytes, path: Path, change: Callable[[ElementTree.Element], None], pattern: bytes) -> bytes:
    """Call `change` on each element of an XML file, to set attributes, and return the file's new content.

    If no attribute changes, `data` is returned as it is. To save time, a file in which the regular expression `pattern`
    is not found is not even parsed.
    """
    text = as_utf8(data, path)
    if not re.search(pattern, text):
        return data
    root, changed = parse(text, path), False
    for item in root.iter():
        before = dict(item.attrib)
        change(item)
        changed |= item.attrib != before
    # A gzipped file need not be compressed again, since SUMO recognises gzip by the content and not by the name.
    return ElementTree.tostring(root, "utf-8") if changed else data


def expand(text: str) -> str:
    """Replace each ``${NAME}`` by that environment variable.

    One that is not set becomes empty, except for the few that SUMO fills in itself, which are left as they are.
    """
    own = ("LOCALTIME", "UTC", "PID", "SUMO_LOGO")
    return re.sub(r"\$\{(.+?)\}", lambda match: os.environ.get(match[1], match[0] if match[1] in own else ""), text)


def resolve(folder: Path, written: str) -> Path:
    """Return the absolute form of a path that is written in one of SUMO's files, which lies in `folder`.

    SUMO saves paths percent-encoded, and on Windows with backslashes. So the path is decoded, unless it exists as it is
    written.
    """
    written = expand(written.strip())
    if written == "~" or written.startswith(("~/", "~\\")):
        written = str(Path.home()) + written[1:]
    forms = [absolute(folder / form) for form in (written, unquote(written).replace("\\", "/"))]
    return forms[0] if forms[0].exists() else forms[1]


def seconds(text: str) -> float:
    """Convert one of SUMO's times, written as seconds or as ``[days:]hours:minutes:seconds``, to seconds.

    >>> seconds("1:00:30"), seconds("2.5")
    (3630.0, 2.5)
    """
    try:
        return sum(float(part) * unit for part, unit in zip(text.split(":")[::-1], (1, 60, 3600, 86400), strict=False))
    except ValueError:
        raise InputError(f"{text!r} is not a time.") from None
