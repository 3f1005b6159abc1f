"""Socket TraCI: a few messages per step, and the figures of libsumo."""

import socket
import subprocess
import sys
from pathlib import Path

import pytest
import traci
from support import GAMES, car, steps

from sumo_vtg import InputError, attach, binary, run
from sumo_vtg.sumo.launch import start_sumo
from sumo_vtg.sumo.transports import open_link

CARS = "".join(car(f"wägen{i}" + "x" * 300 * (i == 7), position=2000 - 30 * i) for i in range(60))


@pytest.fixture
def messages(monkeypatch):
    sent = []

    def counted(send):
        return lambda *arguments: (sent.append(1), send(*arguments))[1]

    for name in ("send", "sendall"):
        monkeypatch.setattr(socket.socket, name, counted(getattr(socket.socket, name)))
    return sent


def drive(path, messages):
    with start_sumo(path, [], "traci") as sumo:
        sumo.simulationStep()
        sumo.vehicle.subscribe("wägen0", [traci.constants.VAR_SPEED])
        plugin = attach(sumo, "vtg")
        messages.clear()
        steps(sumo, 10)
        count = len(messages) / 10
        speed = sumo.vehicle.getSpeed("wägen0")
        assert sumo.vehicle.getAllSubscriptionResults() == {"wägen0": {traci.constants.VAR_SPEED: speed}}
        return count, plugin.summary()


def test_a_step_takes_a_few_messages_and_single_calls_give_the_same(config, messages, monkeypatch):
    batched, figures = drive(config(CARS), messages)
    # As if a later traci had renamed what decodes its answers.
    parse, domain = traci.domain._parse, traci.domain.Domain
    monkeypatch.setattr(
        domain,
        "_getUniversal",
        lambda self, key, name="", *rest: parse(self._retValFunc, key, self._getCmd(key, name, *(rest or [""]))),
    )
    monkeypatch.delattr(traci.domain, "_parse")
    monkeypatch.setattr(
        traci.domain.SubscriptionResults, "parse", lambda self, key, data: parse(self._valueFunc, key, data)
    )
    single, same = drive(config(CARS), messages)
    assert batched <= 4 < 300 < single
    assert figures == same


def test_a_real_motorway_gives_the_figures_of_libsumo():
    settings = {"step": 0.1, "duration": 45}
    over_socket, in_process = (
        run(GAMES / "A10KW.sumocfg", backend=name, settings=settings) for name in ("traci", "libsumo")
    )
    assert over_socket.summary == in_process.summary
    assert over_socket.trajectories.equals(in_process.trajectories)


def test_a_refusal_in_a_batch_is_raised_or_forgiven(start):
    sumo = start(car("ego"))
    sumo.simulationStep()
    link = open_link(sumo)
    assert link.attempt("vehicle.getSpeed", ["nobody", "ego"]) == [None, 10]
    with pytest.raises(Exception, match="'nobody' is not known"):
        link.ask(("vehicle.getSpeed", ["ego", "nobody"]))
    assert sumo.vehicle.getSpeed("ego") == 10


def test_a_traced_connection_hears_the_user_and_traces_the_plugin(config):
    script = f"""
import sumo_vtg, traci
traci.start({[binary(), "-c", str(config(car("ego"))), "--no-step-log"]}, traceFile="trace.py")
plugin = sumo_vtg.attach(traci)
plugin.advance(1)
traci.vehicle.setSpeed("ego", 5)
plugin.advance(5)
assert traci.vehicle.getSpeed("ego") == 5
traci.close()
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
    assert Path("trace.py").read_text().count("setSpeed(") == 11


def test_a_sumo_that_is_too_old_is_refused_with_its_version(start, monkeypatch):
    sumo = start("")
    monkeypatch.setattr(sumo, "getVersion", lambda: (21, "SUMO 1.20.0"))
    with pytest.raises(InputError, match=r"This is SUMO 1\.20\.0, and sumo-vtg needs 1\.2\d or newer"):
        attach(sumo)
