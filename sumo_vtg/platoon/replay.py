"""A platoon behind a recorded leader."""

import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Literal

from sumo_vtg.common.files import PathLike, digest, read_bytes, require_files
from sumo_vtg.errors import ResultWarning
from sumo_vtg.platoon.base import PlatoonScenario
from sumo_vtg.platoon.course import Course
from sumo_vtg.settings.base import Number, validate
from sumo_vtg.settings.loading import Changes, change
from sumo_vtg.settings.reading import Reading, check_size
from sumo_vtg.settings.scenario import InputFiles, InputSummary, RunRequest

if TYPE_CHECKING:
    from sumo_vtg.readers import Recording


@dataclass(frozen=True)
class RecordingFile:
    """A recording's bytes, which can travel to a worker that does not have the file."""

    path: Path
    content: bytes
    _read: dict[str, "Recording"] = field(default_factory=dict)

    def fingerprint(self) -> str:
        return digest(self.content)

    def read(self, scenario: "Replay", progress: bool = False) -> "Recording":
        """Return the recording as the scenario's settings read it. Its warnings are left to `summarise_inputs`."""
        from sumo_vtg.readers import read_recording

        options = {"start": scenario.start, "end": scenario.end, **scenario.options()}
        if (key := digest(options)) not in self._read:
            with TemporaryDirectory() as folder, warnings.catch_warnings():
                warnings.filterwarnings("ignore", re.escape(f"{self.path.name}: "), ResultWarning)
                path = self.path
                if not path.is_file() or read_bytes(path) != self.content:  # as on another machine
                    (path := Path(folder, path.name)).write_bytes(self.content)
                self._read[key] = read_recording(path, **options, progress=progress)
        return self._read[key]


class Replay(PlatoonScenario, Reading):
    kind: Literal["recording"] = "recording"
    file: str
    start: Number | None = None
    end: Number | None = None

    def read_inputs(self) -> RecordingFile:
        check_size(self.file)
        return RecordingFile(Path(self.file), read_bytes(self.file))

    def summarise_inputs(self, inputs: InputFiles | None, progress: bool = False) -> InputSummary:
        from sumo_vtg.platoon.recorded import find_platoon

        assert isinstance(inputs, RecordingFile)
        recording = inputs.read(self, progress)
        remarks = [*recording.remarks, *find_platoon(recording, self.step, self.vehicle).notes]
        return InputSummary(recording.understanding, remarks, recording.doubts)

    def set_course(self, request: RunRequest) -> Course:
        from sumo_vtg.platoon.lineup import line_up
        from sumo_vtg.platoon.recorded import find_platoon

        assert isinstance(request.inputs, RecordingFile)
        recording = request.inputs.read(self)
        platoon = find_platoon(recording, self.step, self.vehicle)
        samples = len(platoon.time) if self.duration is None else round(self.duration / self.step) + 1
        time, speeds = platoon.time[:samples], platoon.leader_speeds[:samples]
        if samples > len(time):
            message = f"duration is cut to the leader's {time[-1] - time[0]:g} s. See `start` and `end`."
            warnings.warn(message, ResultWarning, 2)
        table, recorded = recording.table, None
        if platoon.starts:
            shown = table["vehicle"].isin([platoon.leader, *platoon.starts])
            recorded = table[shown & table["time"].between(time[0], time[-1])]
        followers = line_up(self, request.law, speeds[0], platoon.starts, request.own_seed)
        return Course(time, speeds, followers, None, platoon.leader, recorded)


def load_recording_scenario(file: PathLike, start: float | None, end: float | None, settings: Changes | None) -> Replay:
    """Return the scenario that replays a file, whatever its suffix."""
    require_files(file)
    content = {"name": Path(file).stem, "file": str(Path(file).resolve()), "start": start, "end": end}
    return change(validate(Replay, content), settings)
