"""Building a road's network with netconvert.

It has no internal lanes and no turning speed limits, which would change its length and slow the cars.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, Self

from sumo_vtg.common.files import shipped
from sumo_vtg.sumo.launch import run_tool
from sumo_vtg.sumo.xml import document

LANE_WIDTH = 3.2  # m; SUMO's default
_PARTS = {"nod": "--node-files", "edg": "--edge-files", "con": "--connection-files"}


class NetworkPlan(NamedTuple):
    """A network as netconvert's three input files."""

    nodes: bytes
    edges: bytes
    connections: bytes

    @classmethod
    def of(cls, nodes: Iterable[str], edges: Iterable[str], connections: Iterable[str] = ()) -> Self:
        """Return the plan with these `<node>`, `<edge>` and `<connection>` elements."""
        return cls(document("nodes", nodes), document("edges", edges), document("connections", connections))


def convert(name: str, plan: NetworkPlan, folder: Path) -> bytes:
    """Write the plan and netconvert's network into `folder`."""
    arguments = ["--no-internal-links", "--no-turnarounds", "--offset.disable-normalization", "--precision", "4"]
    arguments += ["--junctions.limit-turn-speed", "-1", "--output-file", f"{name}.net.xml"]
    for (part, option), content in zip(_PARTS.items(), plan, strict=True):
        (folder / f"{name}.{part}.xml").write_bytes(content)
        arguments += [option, f"{name}.{part}.xml"]
    run_tool("netconvert", arguments, folder)
    path = folder / f"{name}.net.xml"
    network = re.sub(rb"<!--.*?-->\s*", b"", path.read_bytes(), count=1, flags=re.DOTALL)  # it holds the date
    path.write_bytes(network)
    return network


@lru_cache(maxsize=16)
def network(name: str, plan: NetworkPlan) -> bytes:
    """Return the network for a plan. A shipped network is used if it was built from the same plan."""
    folder = shipped("networks")
    paths = [folder / f"{name}.{part}.xml" for part in _PARTS]
    if all(map(Path.exists, paths)) and plan == tuple(map(Path.read_bytes, paths)):
        return (folder / f"{name}.net.xml").read_bytes()
    with TemporaryDirectory() as scratch:
        return convert(name, plan, Path(scratch))
