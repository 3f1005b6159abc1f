import subprocess
from pathlib import Path

import pytest

from sumo_vtg import binary
from sumo_vtg.plugin.network import Network, is_on_junction
from sumo_vtg.sumo.launch import start_sumo
from sumo_vtg.sumo.transports import open_link
from sumo_vtg.sumo.xml import configuration

# a → b → c → d, and "side" joins before c.
NODES = "".join(f'<node id="{i}" x="{50 * i}" y="0"/>' for i in range(5)) + '<node id="s" x="50" y="-50"/>'
EDGES = "".join(f'<edge id="{x}" from="{i}" to="{i + 1}"/>' for i, x in enumerate("abcd"))


@pytest.mark.parametrize("options", [[], ["--no-internal-links"]])
def test_cars_are_in_single_file_up_to_where_a_road_joins(options, backend):
    Path("n.xml").write_text(f"<nodes>{NODES}</nodes>")
    Path("e.xml").write_text(f'<edges>{EDGES}<edge id="side" from="s" to="2"/></edges>')
    subprocess.run([binary("netconvert"), "-n", "n.xml", "-e", "e.xml", "-o", "t.net.xml", *options], check=True)
    Path("t.sumocfg").write_bytes(configuration({"net-file": "t.net.xml"}))
    with start_sumo(Path("t.sumocfg"), [], backend) as sumo:
        network = Network(open_link(sumo))
        ways = {lane: network.lone_way(lane) for lane in sumo.lane.getIDList()}
    roads = {lane: [x for x in way if not is_on_junction(x)] for lane, way in ways.items()}
    assert [roads[x] for x in ("a_0", "side_0", "c_0")] == [["a_0", "b_0"], ["side_0"], ["c_0", "d_0"]]
    if not options:
        assert [roads[x] for x in (":1_0_0", ":2_0_0", ":2_1_0")] == [["b_0"], [], []]
