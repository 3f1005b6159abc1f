"""A user's own calls to a `Simulation`'s connection and plugin, between its steps."""

import gc

import pandas as pd
import pytest
from support import assert_same

from sumo_vtg import InputError, ResultWarning, Simulation, run


def meddle(connection, plugin):
    time = round(connection.simulation.getTime(), 1)
    if time == 5:
        connection.vehicle.setAcceleration("car1", -2, 2)
        plugin.release("car4")
    if time == 10:
        plugin.take("car4")
        connection.vehicle.setPreviousSpeed("car6", 15)
        connection.vehicle.remove("car9")
    if 12 <= time < 13:
        plugin.cap_speed("car3", connection.vehicle.getSpeed("car3") - 0.2)


@pytest.mark.parametrize("backend", ["libsumo", "traci"])
def test_calls_between_steps_act_as_those_of_a_watcher(backend):
    arguments = {"settings": {"duration": 14, "events": []}, "backend": backend}
    with Simulation("ring", "vtg", **arguments) as simulation:
        while not simulation.done:
            simulation.step()
            meddle(simulation.connection, simulation.plugin)
    stepped, watched = (x.trajectories for x in (simulation.result(), run("ring", "vtg", watch=meddle, **arguments)))
    pd.testing.assert_frame_equal(stepped.query("time <= 10"), watched.query("time <= 10"))
    accelerations = stepped.pivot(index="time", columns="vehicle", values="acceleration")
    assert accelerations["car3"][12.1:13].max() <= -2 + 1e-9
    assert accelerations["car9"][10.1:].isna().all()
    # The law sees the speed that car6 was put at, where under `watch` its answer has already been sent.
    assert stepped.query("time == 10.1 and vehicle == 'car6'")["speed"].item() == pytest.approx(15, abs=0.31)
    assert set(stepped.query("vehicle == 'car4' and time > 10")["law"]) == {"vtg"}


def test_the_plugins_advance_takes_the_simulations_steps_up_to_its_end():
    arguments = {"settings": {"duration": 40}}  # the ring's first event is at 30 s
    with Simulation("ring", "vtg", **arguments) as simulation:
        simulation.plugin.advance(10)
        assert simulation.time == 10
        simulation.plugin.advance(50)
        assert (simulation.time, simulation.done) == (40, True)
    assert_same(simulation.result(), run("ring", "vtg", **arguments))


@pytest.mark.parametrize("watch", [None, lambda *_: None])
def test_a_removed_car_is_not_observed_and_a_detached_plugin_observes_nothing(watch):
    with Simulation("ring", penetration=0.5, watch=watch) as simulation:
        simulation.step()
        for name in ("car2", "car3", "car4"):
            simulation.connection.vehicle.remove(name)
        cars = simulation.observe("set_speed", humans=True)
        assert (len(cars["vehicle"]), set(cars["set_speed"])) == (7, {33})
        simulation.plugin.detach()
        simulation.step()
        assert simulation.time == simulation.connection.simulation.getTime() == 0.2
        with pytest.raises(InputError, match="has been detached"):
            simulation.observe()


def test_a_forgotten_simulation_does_not_close_a_later_one():
    simulation = Simulation("ring")
    simulation.connection.close()
    with Simulation("ring") as later:
        del simulation
        gc.collect()
        later.step()
        assert later.result().transport == "libsumo-python"


def test_sumo_moved_by_the_user_counts_towards_the_end():
    arguments = {"settings": {"duration": 40}}
    with Simulation("ring", "vtg", **arguments) as simulation:
        simulation.step()
        with pytest.warns(ResultWarning, match="before the commands were sent"):
            simulation.connection.simulationStep()
        simulation.run_to_end()
    assert simulation.result().summary["simulated_s"] == 40
    assert simulation.result().summary["override_causes"]["simulationStep(t) jumped over steps"] == 10
