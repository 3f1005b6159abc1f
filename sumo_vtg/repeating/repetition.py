"""`repeat`, and its verdict on whether the figures agree."""

import math
import shutil
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sumo_vtg.common import user_code
from sumo_vtg.common.files import PathLike, check_figure_format, digest, make_folder, plain, write_csv
from sumo_vtg.common.manifest import Study, begin_folder, read_manifest, write_manifest
from sumo_vtg.common.versions import describe, versions
from sumo_vtg.display.numbers import counted
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.repeating.remaking import REMAKERS, Figures, Remake
from sumo_vtg.repeating.restoring import Restored
from sumo_vtg.reports.page import Page

_TOLERANCE = 1e-9
"""Two numbers are the same if they differ by no more than this share of their size, or than this."""


@dataclass(frozen=True, repr=False)
class Repetition(Displayable):
    """The result of `repeat`."""

    study: Study
    folder: Path
    """It holds the report, and in `again` the new result."""
    stored: Path
    figures: pd.DataFrame
    """A row for each `figure` that was stored, with its `stored` and its `repeated` value, and whether it `agrees`."""
    notes: list[str]

    @property
    def agrees(self) -> bool:
        """True if every stored figure has come out again."""
        return bool(self.figures["agrees"].all())

    @property
    def summary(self) -> dict[str, Any]:
        differing = self.figures[~self.figures["agrees"]].drop(columns="agrees").to_dict("records")
        return plain(
            {"agrees": self.agrees, "figures": len(self.figures), "differences": differing, "notes": self.notes}
        )

    @property
    def findings(self) -> list[str]:
        if self.agrees:
            return [f"{self.stored} repeats: all {counted(len(self.figures), 'figure')} agree."]
        return [
            f"{self.stored} does not repeat: {(~self.figures['agrees']).sum()} of {len(self.figures)} figures differ."
        ]

    @property
    def overview(self) -> TextTable:
        rows = self.figures[~self.figures["agrees"]][["figure", "stored", "repeated"]].to_numpy()
        texts = [
            [f"{x:.10g}" if isinstance(x, float) else "–" if x is None else str(x) for x in plain(row)] for row in rows
        ]
        return TextTable(["Figure", "Stored", "Repeated"], texts, "The figures that differ.")


def _agree(stored: Any, repeated: Any) -> bool:
    if isinstance(stored, int | float) and isinstance(repeated, int | float):
        return math.isclose(stored, repeated, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
    return stored == repeated


def _side_by_side(stored: Figures, repeated: Figures) -> pd.DataFrame:
    pairs = [(name, value, plain(repeated.get(name))) for name, value in plain(stored).items()]
    table = pd.DataFrame(pairs, columns=["figure", "stored", "repeated"], dtype=object)
    return table.assign(agrees=[_agree(*pair[1:]) for pair in pairs]).astype({"agrees": bool})


@contextmanager
def _importing_from(folders: Sequence[str]) -> Iterator[None]:
    before, sys.path = sys.path, [*folders, *(str(Path(folder).resolve()) for folder in sys.path)]
    try:
        yield
    finally:
        sys.path = before


def repeat(
    folder: PathLike,
    *,
    trust_code: bool = False,
    out: PathLike | None = None,
    jobs: int | None = None,
    progress: bool = False,
    format: str = "png",
) -> Repetition:
    """Make a stored result again from its folder alone, and say whether the figures agree.

    It takes the folders of `run`, `replay`, `sweep`, `assess`, `worst-case` and `optimize`, and changes nothing in
    them. One that was stopped resumes. While it works, the process has another working folder.

    Parameters
    ----------
    trust_code
        Allow code from the folder to run: a law in Python, a C library or an FMU, a road, a watch or a measure. Such
        code can do anything that you can. Without this, a folder that needs it is refused.
    out
        The folder for the report, and for the new result in `again`; by default under ``results``.
    """
    stored, format = Path(folder), check_figure_format(format)
    if (manifest := read_manifest(stored))["command"] not in REMAKERS:
        raise InputError(
            f"{stored} holds the results of `{manifest['command']}`. repeat takes those of {', '.join(REMAKERS)}."
        )
    study, settings = Study("repeat", stored.resolve().name, digest(manifest)), {"stored": str(stored)}
    target = study.folder(out)
    # The new result gets its name only once it is whole. So a repeat that was stopped resumes, and no other does.
    home, unfinished = target.resolve(), target.resolve() / "unfinished"
    if not (home / "manifest.json").exists() and home.is_dir() and any(home.iterdir()):
        raise InputError(f"{target} holds other files. Choose another --out.")
    write_manifest(make_folder(home), "repeat", settings, study=study.key)
    shutil.rmtree(home / "inputs", ignore_errors=True)
    restored = Restored(stored, manifest, home / "inputs")
    remake = Remake(stored.resolve(), manifest, restored, unfinished, jobs, progress)
    trust = nullcontext() if trust_code else user_code.untrusted()
    with (
        trust,
        _importing_from(restored.import_folders if trust_code else ()),
        chdir(restored.working_folder),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", ResultWarning)  # the result has given them before, and its report has them
        figures = _side_by_side(*REMAKERS[manifest["command"]](remake))
    shutil.rmtree(home / "again", ignore_errors=True)
    unfinished.rename(home / "again")
    if figures.empty:
        raise InputError(f"{stored} holds no figures, since its runs have failed or are unfinished.")

    notes = restored.notes + ([] if figures["agrees"].all() else restored.possible_causes())
    if manifest["versions"] != versions():
        notes.append(f"It was made by {describe(manifest['versions'])}, and this is {describe(versions())}.")
    result = Repetition(study, target, stored, figures, notes)
    page = Page(
        target,
        f"{stored.resolve().name}, made again",
        begin_folder(target, result, settings),
        result.findings,
        result.overview,
        notes,
        format,
    )
    page.link("again/report.html", "The new result", "has its own report.")
    write_csv(target / "figures.csv", figures)
    page.write()
    return result
