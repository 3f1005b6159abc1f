import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from sumo_vtg import binary
from sumo_vtg.sumo.launch import start_sumo
from sumo_vtg.sumo.xml import configuration

# "long" is a straight 20 km road. a → b passes a signal, where c → d crosses. Cars on "east" can overtake
# on "west". "first" has two lanes, and "last" one that is slower.
NODES = """<nodes><node id="0" x="0" y="0"/><node id="1" x="500" y="0" type="traffic_light"/>
<node id="2" x="1000" y="0"/><node id="3" x="500" y="-200"/><node id="4" x="500" y="200"/>
<node id="5" x="0" y="900"/><node id="6" x="20000" y="900"/>
<node id="7" x="0" y="-900"/><node id="8" x="2000" y="-900"/>
<node id="9" x="0" y="-500"/><node id="10" x="300" y="-500"/><node id="11" x="600" y="-500"/></nodes>"""
EDGES = """<edges><edge id="a" from="0" to="1" speed="15"/><edge id="b" from="1" to="2" speed="15"/>
<edge id="c" from="3" to="1" speed="15"/><edge id="d" from="1" to="4" speed="15"/>
<edge id="long" from="5" to="6" speed="40"/>
<edge id="east" from="7" to="8" speed="25"/><edge id="west" from="8" to="7" speed="25"/>
<edge id="first" from="9" to="10" speed="25" numLanes="2"/><edge id="last" from="10" to="11" speed="10"/></edges>"""
TYPES = """<vType id="acc" speedDev="0"/><vType id="other" speedDev="0"/>
<route id="long" edges="long"/><route id="ab" edges="a b"/><route id="cd" edges="c d"/>
<route id="east" edges="east"/><route id="west" edges="west"/><route id="narrowing" edges="first last"/>"""


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    (folder / "n.xml").write_text(NODES)
    (folder / "e.xml").write_text(EDGES)
    subprocess.run(
        [binary("netconvert"), "-n", "n.xml", "-e", "e.xml", "-o", "t.net.xml", "--opposites.guess"],
        cwd=folder,
        check=True,
    )
    return folder / "t.net.xml"


@pytest.fixture
def config(network):
    def write(vehicles, folder="scenario", **options):
        folder = Path(folder).resolve()
        folder.mkdir(exist_ok=True)
        (folder / "cars.rou.xml").write_text(f"<routes>{TYPES}{vehicles}</routes>")
        files = {"net-file": network, "route-files": "cars.rou.xml", "step-length": 0.1}
        (folder / "my.sumocfg").write_bytes(configuration(files | {k.replace("_", "-"): v for k, v in options.items()}))
        return folder / "my.sumocfg"

    return write


@pytest.fixture(params=["libsumo", "traci"])
def backend(request):
    return request.param


@pytest.fixture
def start(config, backend):
    with ExitStack() as stack:
        yield lambda vehicles, *options: stack.enter_context(start_sumo(config(vehicles), options, backend))
