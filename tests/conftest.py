import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from support import ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")

if "PYTEST_XDIST_WORKER" in os.environ:
    # The other cores have tests of their own, so a sweep gets a second worker only if it asks for one.
    os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("SUMO_VTG_DATA"):
        pytest.skip("set SUMO_VTG_DATA to a folder that holds openacc/ and scenarios/")
    return Path(os.environ["SUMO_VTG_DATA"])


@pytest.fixture(scope="session")
def paper_run(data):
    return data / "openacc" / "ASta_050719_platoon1_speed_ivs.csv"


@pytest.fixture(scope="session")
def program():
    def find(name):
        if path := shutil.which(name):
            return path
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")

    return find


@pytest.fixture
def cli():
    def call(*arguments, status=0, **options):
        command = [Path(sys.executable).with_name("sumo-vtg"), *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return call


class Package:
    """A copy of the package, for other processes to run, that a test may change."""

    def __init__(self):
        home = Path("elsewhere").resolve()
        for name in ("sumo_vtg", "scenarios", "networks"):
            shutil.copytree(ROOT / name, home / name, ignore=shutil.ignore_patterns("__pycache__"))
        self.folder, self.environment = home / "sumo_vtg", {**os.environ, "PYTHONPATH": str(home)}

    def edit(self, file, old, new):
        text = (self.folder / file).read_text()
        assert old in text
        (self.folder / file).write_text(text.replace(old, new))


@pytest.fixture
def package():
    return Package()
