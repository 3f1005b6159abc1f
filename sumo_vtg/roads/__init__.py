"""The roads that SUMO runs, one in a file: its settings, network, demand, events and figures."""

from sumo_vtg.roads.base import SumoScenario
from sumo_vtg.roads.bottleneck import Bottleneck
from sumo_vtg.roads.breakdown import Breakdown
from sumo_vtg.roads.merge import Merge
from sumo_vtg.roads.ring import Ring
from sumo_vtg.roads.user_road import UserRoad
from sumo_vtg.roads.waves import Waves

ROADS: list[type[SumoScenario]] = [Ring, Waves, Merge, Bottleneck, Breakdown, UserRoad]
