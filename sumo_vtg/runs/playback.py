"""`playback.npz`: what the player needs of a run beyond its trajectories."""

from __future__ import annotations

import io
import json
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sumo_vtg.common.files import write_atomically
from sumo_vtg.errors import ResultWarning
from sumo_vtg.settings.scenario import LaneMap

if TYPE_CHECKING:
    import pandas as pd

_FILE = "playback.npz"


def write_playback(folder: Path, commands: pd.DataFrame | None, lane_map: LaneMap | None) -> None:
    """Store the commands and the map. Each array has a number for each row of the trajectories."""
    import numpy as np

    if commands is None:
        return
    arrays: dict[str, Any] = {key: column.to_numpy(np.float32) for key, column in commands.clip(-1e30, 1e30).items()}
    if lane_map:
        arrays["lane_position"] = lane_map.lane_positions.astype(np.float32)
        arrays["lanes"] = np.frombuffer(json.dumps([lane_map.shapes, lane_map.lengths]).encode(), np.uint8)
    np.savez(content := io.BytesIO(), **arrays)
    write_atomically(folder / _FILE, content.getvalue())


def read_playback(folder: Path, rows: int) -> tuple[pd.DataFrame | None, LaneMap | None]:
    """Return a stored run's commands and its map. Each is None if the folder has none that fits its `rows` rows."""
    import numpy as np
    import pandas as pd

    from sumo_vtg.measures.table import COMMANDS

    if not (path := folder / _FILE).exists():
        return None, None
    try:
        with np.load(io.BytesIO(path.read_bytes())) as arrays:
            commands = pd.DataFrame({key: arrays[key].astype(float) for key in COMMANDS}, pd.RangeIndex(rows))
            if "lanes" not in arrays:
                return commands, None
            shapes, lengths = json.loads(arrays["lanes"].tobytes())
            return commands, LaneMap(shapes, lengths, arrays["lane_position"].astype(float).reshape(rows))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        message = f"{path} is damaged or does not fit trajectories.csv, so the commands and the map are left out."
        warnings.warn(message, ResultWarning, 2)
        return None, None
