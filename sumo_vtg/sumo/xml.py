"""Writing SUMO's XML files."""

from collections.abc import Iterable, Mapping
from typing import Any
from xml.sax.saxutils import quoteattr


def element(tag: str, attributes: Mapping[str, Any], children: Iterable[str] = ()) -> str:
    words = {key: f"{value:.10g}" if isinstance(value, float) else str(value) for key, value in attributes.items()}
    head = " ".join([tag, *(f"{key}={quoteattr(word)}" for key, word in words.items())])
    inner = "".join(f"\n    {line}" for child in children for line in child.splitlines())
    return f"<{head}>{inner}\n</{tag}>" if inner else f"<{head}/>"


def document(tag: str, children: Iterable[str]) -> bytes:
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{element(tag, {}, children)}\n'.encode()


def configuration(options: Mapping[str, Any]) -> bytes:
    return document("configuration", [element(name, {"value": value}) for name, value in options.items()])
