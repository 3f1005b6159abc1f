"""SUMO's driver state device knows leaders by their addresses, so a seed repeats only if no two cars share one."""

from xml.etree import ElementTree

import pytest
from own_roads import Arterial
from support import needs_native

from sumo_vtg import Simulation, run
from sumo_vtg.sumo import native
from sumo_vtg.sumo.link import Link

LONG = {"duration": 900}  # SUMO loads cars 200 s ahead, so most are made after others have arrived


def address_of(connection, car):
    vehicles = native.NativeVehicles(Link(connection), 1.0, native.find_functions(connection))
    vehicles.track((car,), {car: 0}, [car])
    return vehicles._addresses[native._VEHICLE, 0]


def cars_and_addresses(monkeypatch, scenario, settings, watch=None):
    import libsumo

    addresses, step = [], Link.step

    def step_and_note_newcomers(link):
        step(link)
        addresses.extend(address_of(libsumo, car) for car in libsumo.simulation.getDepartedIDList())

    monkeypatch.setattr(Link, "step", step_and_note_newcomers)
    if watch == "stepped":
        with Simulation(scenario, penetration=0.5, settings=settings) as simulation:
            simulation.run_to_end()
        return simulation.result().summary["vehicles"], len(set(addresses))
    return run(scenario, penetration=0.5, settings=settings, watch=watch).summary["vehicles"], len(set(addresses))


@needs_native
@pytest.mark.parametrize(
    ("scenario", "watch"),
    [("merge", None), ("merge", "stepped"), (Arterial, lambda *_: None)],
    ids=["unwatched", "stepped", "a watched road of a user's"],
)
@pytest.mark.slow
def test_no_car_takes_the_address_of_one_that_has_arrived(monkeypatch, scenario, watch):
    cars, addresses = cars_and_addresses(monkeypatch, scenario, LONG, watch)
    assert addresses == cars > 100


@needs_native
@pytest.mark.slow
def test_without_keeping_arrived_cars_some_do(monkeypatch):
    settings = LONG | {"sumo_options": ["--keep-after-arrival", "0"]}
    cars, addresses = cars_and_addresses(monkeypatch, "merge", settings)
    assert addresses < cars


def test_a_watcher_may_use_the_id_of_an_arrived_car_again():
    trips = []

    def shuttle(sumo, plugin):
        if "probe" not in sumo.vehicle.getLoadedIDList():
            sumo.vehicle.add("probe", "main", "human", departSpeed="max")
            trips.append(sumo.simulation.getTime())

    run("merge", penetration=0.5, settings={"duration": 120, "demand.mainline": 500}, watch=shuttle)
    assert len(trips) > 1


def test_sumos_own_output_has_each_car_once():
    options = ["--vehroute-output", "routes.xml", "--vehroute-output.write-unfinished", "true"]
    summary = run("merge", penetration=0.5, settings={"duration": 90, "sumo_options": options}).summary
    cars = [car.get("id") for car in ElementTree.parse("routes.xml").iter("vehicle")]
    assert len(cars) == len(set(cars)) > summary["arrived"] > 0
