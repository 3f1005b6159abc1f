"""SUMO's driver state device knows leaders by their addresses, so a seed repeats only if no two cars share one."""

from xml.etree import ElementTree

import numpy as np
import pytest

from sumo_vtg import run
from sumo_vtg.roads.merge import Merge
from sumo_vtg.sumo import direct

LONG = {"duration": 900}  # SUMO loads cars 200 s ahead, so most are made after others have arrived


def cars_and_addresses(monkeypatch, settings):
    addresses = []

    def script(scenario, link, plugin):
        if (functions := direct.find_functions(link)) is None:
            pytest.skip("addresses can be read from one build of SUMO only")

        def note_newcomers():
            for car in link.connection.simulation.getDepartedIDList():
                names = direct.Names(functions)
                names.put(0, car)
                _, items, _ = handle = names.handle(np.array([0]))
                direct.read_motion(handle, 1.0, np.empty((2, 1)), np.array([0]))
                addresses.append(items[0]["vehicle"])

        return note_newcomers

    monkeypatch.setattr(Merge, "script", script)
    return run("merge", penetration=0.5, settings=settings).summary["vehicles"], len(set(addresses))


def test_no_car_takes_the_address_of_one_that_has_arrived(monkeypatch):
    cars, addresses = cars_and_addresses(monkeypatch, LONG)
    assert addresses == cars > 100


def test_without_keeping_arrived_cars_some_do(monkeypatch):
    settings = LONG | {"sumo_options": ["--keep-after-arrival", "0"]}
    cars, addresses = cars_and_addresses(monkeypatch, settings)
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
