"""Car-following laws: numbers in, acceleration out. Nothing here knows SUMO."""

from sumo_vtg.laws.base import AnyLaw, Law, Timing, compiled
from sumo_vtg.laws.centralized import Centralized
from sumo_vtg.laws.compact_vtg import CompactVTG
from sumo_vtg.laws.ctg import CTG
from sumo_vtg.laws.follower_stopper import FollowerStopper
from sumo_vtg.laws.idm import IDM
from sumo_vtg.laws.mpc import MPC
from sumo_vtg.laws.native import SumoACC, SumoCACC
from sumo_vtg.laws.pi_saturation import PISaturation
from sumo_vtg.laws.ploeg import Ploeg
from sumo_vtg.laws.robust_vtg import RobustVTG
from sumo_vtg.laws.sliding_mode import FDSMC, QuadraticSMC
from sumo_vtg.laws.traffic_adaptive import TrafficAdaptive
from sumo_vtg.laws.vtg import VTG

LAWS: dict[str, type[Law]] = {
    law.name: law
    for law in (
        *(CTG, VTG, QuadraticSMC, FDSMC, IDM, FollowerStopper, PISaturation, RobustVTG, CompactVTG, Ploeg),
        *(MPC, TrafficAdaptive, Centralized, SumoACC, SumoCACC),
    )
}

__all__ = [
    "CTG",
    "FDSMC",
    "IDM",
    "LAWS",
    "MPC",
    "VTG",
    "AnyLaw",
    "Centralized",
    "CompactVTG",
    "FollowerStopper",
    "Law",
    "PISaturation",
    "Ploeg",
    "QuadraticSMC",
    "RobustVTG",
    "SumoACC",
    "SumoCACC",
    "Timing",
    "TrafficAdaptive",
    "compiled",
]
