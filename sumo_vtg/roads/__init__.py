"""The roads that SUMO runs, one in a file: its settings, network, demand, events and figures."""

from sumo_vtg.roads.base import SumoScenario
from sumo_vtg.roads.merge import Merge
from sumo_vtg.roads.ring import Ring
from sumo_vtg.roads.user_road import UserRoad

ROADS: list[type[SumoScenario]] = [Ring, Merge, UserRoad]
