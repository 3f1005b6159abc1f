from pathlib import Path

import pandas as pd
import pytest

from sumo_vtg import sweep

# A plain law, unless a file called "trouble" tells it to misbehave. "once" makes that happen a single time.
# The law finds the file by a pattern, since a sweep would stop if a file that the law names were to change.
LAW = """
import os, pathlib, signal, time

class Mine:
    def __init__(self, k=0.3, home={home!r}):
        self.k, self.home, self.calls = k, pathlib.Path(home), 0

    def acceleration(self, gap, speed, leader_speed):
        self.calls += 1
        if self.calls == 150 and (file := next(self.home.glob("troubl?"), None)):
            trouble = file.read_text()
            if "once" in trouble:
                file.unlink()
            if "raise" in trouble:
                raise KeyError("oops")
            if "hang" in trouble:
                (self.home / "hanging").write_text(str(os.getpid()))
                time.sleep(600)
            os.kill(os.getppid() if "dask" in trouble else os.getpid(), signal.SIGKILL)
        return self.k * (gap - 3 - 1.2 * speed) + 0.8 * (leader_speed - speed)
"""


class Study:
    """One small sweep, to be disturbed in many ways."""

    arguments = (
        *("sweep", "merge", "--laws", "vtg,law.py:Mine", "--penetration", "0,0.5", "--seeds", "3"),
        *("--set", "duration=80", "--out", "out"),
    )

    def __init__(self, undisturbed=None):
        Path("law.py").write_text(LAW.format(home=str(Path.cwd())))
        self.undisturbed = undisturbed

    def run(self, laws="vtg,law.py:Mine", **options):
        return sweep(
            "merge", laws, **{"penetration": "0,0.5", "seeds": 3, "settings": {"duration": 80}, "out": "out", **options}
        )

    def assert_as_undisturbed(self):
        pd.testing.assert_frame_equal(pd.read_csv("out/runs.csv"), self.undisturbed)

    @staticmethod
    def stored():
        return {path.name: path.stat().st_mtime_ns for path in Path("out/runs").glob("*.json")}


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("undisturbed"))
        assert Study().run(jobs=1).counts["ok"] == 9
        return pd.read_csv("out/runs.csv")


@pytest.fixture
def study(undisturbed):
    return Study(undisturbed)
