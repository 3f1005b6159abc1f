"""Finding the paper's recordings in an OpenACC download."""

import re
from dataclasses import dataclass
from pathlib import Path

from sumo_vtg.common.files import fingerprint
from sumo_vtg.errors import InputError

DOWNLOAD_HINT = "OpenACC is at https://doi.org/10.2905/JRC.KMH3D00; pass its folder with --data."
_PAPER_RUN = r"ASta_050719_platoon1(?!\d)"


@dataclass(frozen=True)
class PaperRecordings:
    """The paths of the OpenACC files that the paper uses."""

    campaigns: list[Path]
    """The runs of the AstaZero campaign, and those on ZalaZONE's dynamic platform."""
    paper_run: Path
    """The AstaZero run that the paper replays."""
    motorway: Path | None
    """A motorway run, if the folder has it. Tuning is validated on it when there is no second AstaZero ACC run."""

    @classmethod
    def find(cls, folder: Path) -> "PaperRecordings":
        """Find the files by name anywhere under `folder`. Raise `InputError` if the paper's own run is missing."""
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. {DOWNLOAD_HINT}")
        files = [path for path in folder.rglob("*") if path.suffix.lower() == ".csv" and path.name[0] != "."]

        def matching(pattern: str) -> list[Path]:
            """Return one file for each run whose name matches: the largest, as a trimmed copy may lie beside it."""
            by_size = sorted(files, key=lambda path: (path.stat().st_size, path))
            by_run = {match[0].lower(): path for path in by_size if (match := re.search(pattern, path.name, re.I))}
            return [by_run[run] for run in sorted(by_run)]

        if not matching(_PAPER_RUN):
            raise InputError(f"{folder} lacks the paper's run, ASta_050719_platoon1.csv. {DOWNLOAD_HINT}")
        motorway = next(iter(matching(r"280219_part2(?!\d)")), None)
        return cls(matching(r"ASta_\d+_platoon\d+|dynamic_part\d+"), matching(_PAPER_RUN)[0], motorway)

    def fingerprint(self) -> str:
        """Return a hash of the files' content, to tell whether stored results came from the same data."""
        return fingerprint(*self.campaigns, self.motorway)
