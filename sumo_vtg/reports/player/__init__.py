"""`play`: one HTML file that plays stored runs. The files in `scripts` are its JavaScript."""

import base64
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader

from sumo_vtg.common.files import PathLike, read_trajectories, write_atomically
from sumo_vtg.common.manifest import read_manifest
from sumo_vtg.errors import InputError
from sumo_vtg.reports.player.packing import pack_run

PLAYER = "player.html"
_MOST_ROWS = 500_000  # of all runs in a file, which then has a few MB and opens in about a second


def _modules() -> dict[str, str]:
    """Return each script as a URL that holds it, by the name under which the others import it."""
    scripts = (path for path in files(__package__).joinpath("scripts").iterdir() if path.name.endswith(".js"))
    return {
        f"player/{path.name}": f"data:text/javascript;base64,{base64.b64encode(path.read_bytes()).decode()}"
        for path in sorted(scripts, key=lambda path: path.name)
    }


def write_player(folders: Sequence[Path], tables: Sequence[pd.DataFrame]) -> Path:
    """Write the player of these runs, whose trajectories are `tables`, into the first folder. Return its path."""
    runs = [pack_run(folder, table, _MOST_ROWS // len(folders)) for folder, table in zip(folders, tables, strict=True)]
    if len({run["title"] for run in runs}) < len(runs):
        for run, folder in zip(runs, folders, strict=True):
            run["title"] += f" ({folder.resolve().name})"
    template = Environment(loader=PackageLoader("sumo_vtg.reports"), autoescape=True).get_template(PLAYER)
    write_atomically(path := folders[0] / PLAYER, template.render(runs=runs, imports={"imports": _modules()}))
    return path


def play(folder: PathLike, other: PathLike | None = None) -> Path:
    """Write `player.html` into the folder of a stored run, and return its path. It works offline, and can be mailed.

    With `other`, the two runs play side by side on one clock. A large run is thinned to fewer instants, and says so.
    """
    folders, tables = [Path(each) for each in (folder, other) if each is not None], []
    for each in folders:
        if (manifest := read_manifest(each))["command"] != "run":
            raise InputError(
                f"{each} holds the results of `{manifest['command']}`. Only a run or a replay can be played."
            )
        tables.append(read_trajectories(each / "trajectories.csv", manifest.get("trajectory_rows")))
        if tables[-1].empty:
            raise InputError(f"No car drove in {each}, so there is nothing to play.")
    return write_player(folders, tables)
