"""Car-following laws: numbers in, acceleration out. Nothing here knows SUMO."""

from sumo_vtg.laws.base import Law, Timing
from sumo_vtg.laws.centralized import Centralized
from sumo_vtg.laws.ctg import CTG
from sumo_vtg.laws.follower_stopper import FollowerStopper
from sumo_vtg.laws.idm import IDM
from sumo_vtg.laws.native import SumoACC, SumoCACC
from sumo_vtg.laws.robust_vtg import RobustVTG
from sumo_vtg.laws.sliding_mode import FDSMC, QuadraticSMC
from sumo_vtg.laws.vtg import VTG

LAWS: dict[str, type[Law]] = {
    law.name: law
    for law in (CTG, VTG, QuadraticSMC, FDSMC, IDM, FollowerStopper, RobustVTG, Centralized, SumoACC, SumoCACC)
}

__all__ = [
    "CTG",
    "FDSMC",
    "IDM",
    "LAWS",
    "VTG",
    "Centralized",
    "FollowerStopper",
    "Law",
    "QuadraticSMC",
    "RobustVTG",
    "SumoACC",
    "SumoCACC",
    "Timing",
]
