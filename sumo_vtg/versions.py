"""Versions that every stored result records."""

from functools import cache
from importlib.metadata import version

FORMAT = 1
"""Of result folders, scenario files and car files."""


@cache
def versions() -> dict[str, str]:
    return {"sumo_vtg": version("sumo-vtg"), "sumo": version("eclipse-sumo")}
