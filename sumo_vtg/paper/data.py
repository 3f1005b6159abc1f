"""Finding the paper's recordings in an OpenACC download."""

import re
from dataclasses import dataclass
from pathlib import Path

from sumo_vtg.common.files import fingerprint
from sumo_vtg.errors import InputError

DOWNLOAD = "OpenACC is at https://doi.org/10.2905/JRC.KMH3D00; pass its folder with --data."
_PAPER_RUN = r"ASta_050719_platoon1(?!\d)"


@dataclass(frozen=True)
class Data:
    """The OpenACC files that the paper uses, found by name anywhere under a folder."""

    campaigns: list[Path]
    """AstaZero, and ZalaZONE's dynamic platform."""
    paper_run: Path
    motorway: Path | None

    @classmethod
    def find(cls, folder: Path) -> "Data":
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. {DOWNLOAD}")
        files = [path for path in folder.rglob("*") if path.suffix.lower() == ".csv" and path.name[0] != "."]

        def named(pattern: str) -> list[Path]:
            """One file per run: the largest, where a trimmed copy lies beside the whole."""
            by_size = sorted(files, key=lambda path: (path.stat().st_size, path))
            found = {hit[0].lower(): path for path in by_size if (hit := re.search(pattern, path.name, re.I))}
            return [found[run] for run in sorted(found)]

        if not named(_PAPER_RUN):
            raise InputError(f"{folder} lacks the paper's run, ASta_050719_platoon1.csv. {DOWNLOAD}")
        motorway = next(iter(named(r"280219_part2(?!\d)")), None)
        return cls(named(r"ASta_\d+_platoon\d+|dynamic_part\d+"), named(_PAPER_RUN)[0], motorway)

    def fingerprint(self) -> str:
        return fingerprint(*self.campaigns, self.motorway)
