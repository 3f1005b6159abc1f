"""The fast single-lane engine, and its scenarios, one in a file."""

from sumo_vtg.platoon.base import PlatoonScenario
from sumo_vtg.platoon.cut_in import CutIn
from sumo_vtg.platoon.manoeuvre import ManoeuvreCase
from sumo_vtg.platoon.replay import Replay
from sumo_vtg.platoon.safety_cases import Approach, Braking, CutOut
from sumo_vtg.platoon.step import SpeedStep
from sumo_vtg.platoon.stop_and_go import StopAndGo

PLATOONS: list[type[PlatoonScenario]] = [CutIn, SpeedStep, StopAndGo, Approach, Braking, CutOut, ManoeuvreCase, Replay]
