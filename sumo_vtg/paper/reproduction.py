"""`reproduce`: every experiment of the paper, a scorecard, and one report."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sumo_vtg.common.files import PathLike, check_figure_format, locked, plain, read_json, write_csv, write_json
from sumo_vtg.common.manifest import OtherStudyError, Study, read_manifest, write_manifest
from sumo_vtg.display.numbers import cell
from sumo_vtg.display.tables import Displayable, TextTable
from sumo_vtg.errors import InputError, ResultWarning, RunError, suggestion
from sumo_vtg.paper import field_experiments as field
from sumo_vtg.paper import platoon_experiments as platoon
from sumo_vtg.paper import traffic_experiments as traffic
from sumo_vtg.paper.data import DOWNLOAD, Data
from sumo_vtg.paper.experiment import Bench, Findings
from sumo_vtg.paper.scorecard import VERDICTS, score
from sumo_vtg.reports.page import Page
from sumo_vtg.settings.base import as_list


class Experiment(NamedTuple):
    title: str
    perform: Callable[[Bench], None]
    needs_data: bool = False


EXPERIMENTS = {
    "field": Experiment("The field study", field.field_study, True),
    "calibration": Experiment("Calibration", field.calibration_study, True),
    "replay": Experiment("The replay", field.replay_study, True),
    "delay": Experiment("Lag and delay", field.delay_study, True),
    "weights": Experiment("Time gap and weights, behind the recorded leader", field.weights_study, True),
    "step": Experiment("Time gap and weights, behind a speed step", platoon.step_study),
    "cut-in": Experiment("The cut-in", platoon.cut_in_study),
    "tuning": Experiment("Tuning", field.tuning_study, True),
    "stability": Experiment("The promise of string stability", platoon.stability_study),
    "ring": Experiment("The ring", traffic.ring_study),
    "ring-5": Experiment("The small ring", traffic.small_ring_study),
    "merge": Experiment("The merge", traffic.merge_study),
}


@dataclass(frozen=True, repr=False)
class Reproduction(Displayable):
    """The scorecard has a row for each number and claim of the paper."""

    folder: Path
    scorecard: pd.DataFrame
    failed: dict[str, str]
    """Experiments that went wrong, with the cause."""

    @property
    def counts(self) -> dict[str, int]:
        return {verdict: int((self.scorecard["verdict"] == verdict).sum()) for verdict in VERDICTS}

    @property
    def findings(self) -> list[str]:
        words = {"differs": "different"}
        counts = ", ".join(f"{count} {words.get(verdict, verdict)}" for verdict, count in self.counts.items() if count)
        return [f"Of the paper's {len(self.scorecard)} numbers and claims: {counts}."]

    @property
    def overview(self) -> TextTable:
        verdicts = self.scorecard.groupby(self.scorecard["id"].str.partition(".")[0])["verdict"].agg(list)
        rows = [[name, *(str(verdicts[name].count(x)) for x in VERDICTS)] for name in EXPERIMENTS]
        return TextTable(["Experiment", *map(str.capitalize, VERDICTS)], rows, "scorecard.csv has a row for each.")

    @property
    def summary(self) -> dict[str, Any]:
        return plain({"counts": self.counts, "failed": self.failed, "scorecard": self.scorecard.to_dict("records")})


def _claim(folder: Path, files: Data | None) -> None:
    """Data may be added to a folder, or left out once it is there, but not exchanged."""
    Study("reproduce", "", "paper").folder(folder)
    held = read_manifest(folder)["settings"] if (folder / "manifest.json").exists() else {}
    given = {"data": [path.name for path in files.campaigns], "fingerprint": files.fingerprint()} if files else held
    if held and held != given:
        raise OtherStudyError(f"{folder} holds results from other data. Choose another --out.")
    write_manifest(folder, "reproduce", given, study="paper")


def _findings(bench: Bench, wanted: bool) -> Findings | None:
    """The stored findings; else new ones, if wanted."""
    path = bench.folder / "experiments" / f"{bench.name}.json"
    if path.exists():
        findings = Findings(**read_json(path))
        formats = {"png", bench.format} if wanted else {"png"}
        if all((bench.folder / file).with_suffix(f".{x}").exists() for file, _ in findings.figures for x in formats):
            return findings
    if not wanted:
        return None
    if bench.progress:
        print(EXPERIMENTS[bench.name].title, file=sys.stderr)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)  # collisions and overrides are findings here
        EXPERIMENTS[bench.name].perform(bench)
    write_json(path, asdict(bench.findings))
    return Findings(**plain(asdict(bench.findings)))


def _write_page(result: Reproduction, found: dict[str, Findings], notes: list[str]) -> None:
    page = Page(
        result.folder, "The paper, reproduced", read_manifest(result.folder), result.findings, result.overview, notes
    )
    page.text(
        "El-Baklish, Kouvelas and Makridis, “Driving Towards Stability and Efficiency: A Variable Time Gap "
        "Strategy for Adaptive Cruise Control”. Field data: OpenACC, European Commission, Joint Research "
        "Centre, CC BY 4.0. scorecard.csv gives the reason for each tolerance."
    )
    for name, experiment in EXPERIMENTS.items():
        page.heading(experiment.title)
        rows = result.scorecard[result.scorecard["id"].str.startswith(f"{name}.")].copy()
        intervals = [
            f" [{cell(low)}, {cell(high)}]" if low < high else "" for low, high in rows[["low", "high"]].values
        ]
        rows["ours"] = rows["ours"].map(cell) + intervals
        # Many rows share one explanation, so each is written once, under the table.
        explanations = list(dict.fromkeys(filter(None, rows["note"])))
        rows["note"] = [f"({explanations.index(note) + 1})" if note else "" for note in rows["note"]]
        filled = [key for key in ("note", "detail") if rows[key].any()]
        page.table(rows[["claim", "paper", "ours", "tolerance", "verdict", *filled]])
        page.text(*(f"({number}) {note}" for number, note in enumerate(explanations, 1)))
        for caption, records in found[name].tables if name in found else ():
            page.table(pd.DataFrame(records), caption)
        for file, caption in found[name].figures if name in found else ():
            page.picture(result.folder / file, caption)
    page.write()


def reproduce(
    data: PathLike | None = None,
    *,
    out: PathLike = "results/reproduce",
    only: Any = None,
    jobs: int | None = None,
    progress: bool = False,
    format: str = "png",
) -> Reproduction:
    """Run the paper's experiments, and write `scorecard.csv` and `report.html`. The same call resumes.

    `data` is the folder of the OpenACC download. `only` names the experiments to run; by default all.
    """
    wanted, folder = as_list(only or EXPERIMENTS.keys()), Path(out)
    format = check_figure_format(format)
    for name in wanted:
        if name not in EXPERIMENTS:
            raise InputError(f"Unknown experiment {name!r}. {suggestion(name, EXPERIMENTS)}")
    files = Data.find(Path(data)) if data is not None else None
    notes = [] if files else [f"The field rows are not run. {DOWNLOAD}"]
    for note in notes:
        warnings.warn(note, ResultWarning, 2)
    found, failed, missing = {}, {}, {}
    with locked(folder):
        _claim(folder, files)
        for name, experiment in EXPERIMENTS.items():
            runnable = files or not experiment.needs_data
            try:
                findings = _findings(
                    Bench(folder, name, files, jobs, progress, format), bool(runnable) and name in wanted
                )
            except (InputError, RunError) as error:
                missing[name] = failed[name] = str(error)
                notes.append(f"{experiment.title} failed: {error}")
                warnings.warn(notes[-1], ResultWarning, 2)
                continue
            if findings:
                found[name] = findings
            else:
                missing[name] = "Left out by --only." if runnable else DOWNLOAD
        values = {claim: value for findings in found.values() for claim, value in findings.values.items()}
        result = Reproduction(folder, score(values, missing), failed)
        write_csv(folder / "scorecard.csv", result.scorecard)
        write_json(folder / "summary.json", result.summary)
        _write_page(result, found, notes)
    return result
