"""Where Numba cannot compile a law for a cause that is not the law's, it runs in Python, with a warning."""

import sys
from pathlib import Path

import numpy as np
import pytest
from laws.test_compiling import Numbered, Own
from numba.core.ccallback import CFunc
from numba.core.errors import TypingError
from support import actuator

from sumo_vtg import VTG, ResultWarning, run, stability
from sumo_vtg.laws import LAWS
from sumo_vtg.laws.jit import compiling, methods
from sumo_vtg.laws.needs import needs_of

COMPILED = [law() for law in LAWS.values() if needs_of(law).form == "compiled"]
WARNING = r"runs in Python, which is much slower: Numba [\d.]+ cannot compile it here, through no fault of the law"


@pytest.fixture
def break_compiler(monkeypatch):
    def refuse(function):
        raise TypingError("this Numba does not understand this Python")

    def break_it(how="typing"):
        monkeypatch.setattr(compiling, "_FAILURES", {})
        if how == "import":
            monkeypatch.setitem(sys.modules, methods.__name__, None)
        else:
            monkeypatch.setattr(methods, "_compile", methods._compile.__wrapped__)  # without what it has cached
            monkeypatch.setattr(CFunc, "compile", refuse if how == "typing" else None)

    return break_it


def speeds(scenario, law, settings):
    return run(scenario, law, settings=settings).trajectories["speed"].to_numpy()


@pytest.mark.parametrize("law", [*COMPILED, Own(), Numbered()], ids=lambda law: type(law).__name__)
def test_a_law_drives_in_python_as_it_does_compiled(break_compiler, law):
    settings = {"duration": 40, "followers": 2, "radio.loss": 0.5, **actuator(0.1, 0.2)}
    expected = speeds("stop-and-go", law, settings)
    break_compiler()
    with pytest.warns(ResultWarning, match=f"{type(law).__name__} {WARNING}"):
        assert speeds("stop-and-go", law, settings) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("how", ["typing", "import", "call"])
def test_roads_stability_and_arrays_work_too(break_compiler, how):
    def results():
        on_road = run("merge", "robust-vtg", settings={"duration": 40})
        gain = stability("robust-vtg", speeds=[5, 20], maps=False).speeds["gain"]
        return np.r_[on_road.trajectories["speed"], gain, VTG().acceleration([20, 25], [21, 19], 20)], on_road.notes

    expected, notes = results()
    break_compiler(how)
    with pytest.warns(ResultWarning, match=WARNING):
        found, more_notes = results()
    assert found == pytest.approx(expected, abs=1e-6)
    assert ["RobustVTG runs in Python" in note for note in more_notes if note not in notes] == [True]


@pytest.mark.slow
def test_a_sweep_says_so(cli, package):
    package.edit("laws/jit/methods.py", "from numba.core.ccallback import", "from numba.core.moved_away import")
    done = cli("sweep", "step", "--laws", "ctg", "--set", "duration=20", "--out", "out", env=package.environment)
    assert done.stderr.count("Warning: CTG runs in Python") == 1
    assert "CTG runs in Python" in Path("out/report.html").read_text()
