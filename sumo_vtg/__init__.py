"""Drive ACC vehicles in SUMO by a variable time gap law, and measure what it does to traffic.

Names are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sumo_vtg.common import versions as _versions  # first: it notes which files this process was started from
from sumo_vtg.errors import InfeasibleError, InputError, LawError, ResultWarning, RunError
from sumo_vtg.laws import (
    CTG,
    FDSMC,
    IDM,
    MPC,
    VTG,
    Centralized,
    CompactVTG,
    FollowerStopper,
    Law,
    PISaturation,
    Ploeg,
    QuadraticSMC,
    RobustVTG,
    TrafficAdaptive,
    compiled,
)

if TYPE_CHECKING:
    from sumo_vtg.assessment.study import assess
    from sumo_vtg.comparing.comparison import compare
    from sumo_vtg.design.calibration import calibrate
    from sumo_vtg.design.field import analyze
    from sumo_vtg.design.stability import stability
    from sumo_vtg.design.tuning import tune
    from sumo_vtg.loops.study import detectors
    from sumo_vtg.paper.reproduction import reproduce
    from sumo_vtg.plugin.attaching import attach
    from sumo_vtg.plugin.plugin import Plugin
    from sumo_vtg.readers import read_recording
    from sumo_vtg.repeating.repetition import repeat
    from sumo_vtg.reports.animation import animate
    from sumo_vtg.reports.folders import report, save
    from sumo_vtg.reports.player import play
    from sumo_vtg.runs.loading import load_scenario
    from sumo_vtg.runs.result import Run
    from sumo_vtg.runs.stored import load_run
    from sumo_vtg.search.optimizing import optimize
    from sumo_vtg.search.worst_case import worst_case
    from sumo_vtg.settings.scenario import Scenario
    from sumo_vtg.simulation.running import replay, run
    from sumo_vtg.simulation.simulation import Simulation
    from sumo_vtg.sumo.launch import binary
    from sumo_vtg.sweeps.results import Sweep, load_sweep
    from sumo_vtg.sweeps.study import sweep

_MODULES = {
    "Plugin": "plugin.plugin",
    "Run": "runs.result",
    "Scenario": "settings.scenario",
    "Simulation": "simulation.simulation",
    "Sweep": "sweeps.results",
    "analyze": "design.field",
    "animate": "reports.animation",
    "assess": "assessment.study",
    "attach": "plugin.attaching",
    "binary": "sumo.launch",
    "calibrate": "design.calibration",
    "compare": "comparing.comparison",
    "detectors": "loops.study",
    "load_run": "runs.stored",
    "load_scenario": "runs.loading",
    "load_sweep": "sweeps.results",
    "optimize": "search.optimizing",
    "play": "reports.player",
    "read_recording": "readers",
    "repeat": "repeating.repetition",
    "replay": "simulation.running",
    "report": "reports.folders",
    "reproduce": "paper.reproduction",
    "run": "simulation.running",
    "save": "reports.folders",
    "stability": "design.stability",
    "sweep": "sweeps.study",
    "tune": "design.tuning",
    "worst_case": "search.worst_case",
}

__all__ = [
    "CTG",
    "FDSMC",
    "IDM",
    "MPC",
    "VTG",
    "Centralized",
    "CompactVTG",
    "FollowerStopper",
    "InfeasibleError",
    "InputError",
    "Law",
    "LawError",
    "PISaturation",
    "Ploeg",
    "Plugin",
    "QuadraticSMC",
    "ResultWarning",
    "RobustVTG",
    "Run",
    "RunError",
    "Scenario",
    "Simulation",
    "Sweep",
    "TrafficAdaptive",
    "analyze",
    "animate",
    "assess",
    "attach",
    "binary",
    "calibrate",
    "compare",
    "compiled",
    "detectors",
    "load_run",
    "load_scenario",
    "load_sweep",
    "optimize",
    "play",
    "read_recording",
    "repeat",
    "replay",
    "report",
    "reproduce",
    "run",
    "save",
    "stability",
    "sweep",
    "tune",
    "worst_case",
]


def __dir__() -> list[str]:
    """List the names that are not yet imported too, for tab completion."""
    return sorted({*__all__, "__version__", *(name for name in globals() if name.startswith("__"))})


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return _versions.versions()["sumo_vtg"]
    if name not in _MODULES:
        raise AttributeError(f"module 'sumo_vtg' has no attribute {name!r}")
    return getattr(import_module(f"sumo_vtg.{_MODULES[name]}"), name)
