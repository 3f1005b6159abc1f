import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from sumo_vtg import binary
from sumo_vtg.sumo.launch import start_sumo
from sumo_vtg.sumo.xml import configuration

# "long" is a straight 20 km road. a → b passes a signal, where c → d crosses.
NODES = """<nodes><node id="0" x="0" y="0"/><node id="1" x="500" y="0" type="traffic_light"/>
<node id="2" x="1000" y="0"/><node id="3" x="500" y="-200"/><node id="4" x="500" y="200"/>
<node id="5" x="0" y="900"/><node id="6" x="20000" y="900"/></nodes>"""
EDGES = """<edges><edge id="a" from="0" to="1" speed="15"/><edge id="b" from="1" to="2" speed="15"/>
<edge id="c" from="3" to="1" speed="15"/><edge id="d" from="1" to="4" speed="15"/>
<edge id="long" from="5" to="6" speed="40"/></edges>"""
TYPES = """<vType id="acc" speedDev="0"/><vType id="other" speedDev="0"/>
<route id="long" edges="long"/><route id="ab" edges="a b"/><route id="cd" edges="c d"/>"""


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    (folder / "n.xml").write_text(NODES)
    (folder / "e.xml").write_text(EDGES)
    subprocess.run([binary("netconvert"), "-n", "n.xml", "-e", "e.xml", "-o", "t.net.xml"], cwd=folder, check=True)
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
