"""The roads that SUMO runs, one in a file: its settings, network, demand, events and report.

A road of your own subclasses `Road`, and imports all that it needs from here.
"""

from sumo_vtg.plugin.corridor import Corridor
from sumo_vtg.roads.base import SumoScenario
from sumo_vtg.roads.bottleneck import Bottleneck
from sumo_vtg.roads.breakdown import Breakdown
from sumo_vtg.roads.demand import Flow, Stream
from sumo_vtg.roads.drivers import Drivers
from sumo_vtg.roads.layout import RoadLayout
from sumo_vtg.roads.merge import Merge
from sumo_vtg.roads.motorway import Motorway
from sumo_vtg.roads.networks import NetworkPlan
from sumo_vtg.roads.ring import Ring
from sumo_vtg.roads.road import Road
from sumo_vtg.roads.user_network import UserNetwork
from sumo_vtg.roads.waves import Waves
from sumo_vtg.settings.base import NonNegative, Positive, SettingsTable
from sumo_vtg.settings.scenario import ReportContents
from sumo_vtg.sumo.xml import element

ROADS: list[type[SumoScenario]] = [Ring, Waves, Merge, Bottleneck, Breakdown, Motorway, UserNetwork]

__all__ = [
    "Corridor",
    "Drivers",
    "Flow",
    "NetworkPlan",
    "NonNegative",
    "Positive",
    "ReportContents",
    "Road",
    "RoadLayout",
    "SettingsTable",
    "Stream",
    "element",
]
