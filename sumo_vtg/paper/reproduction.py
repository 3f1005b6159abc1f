"""`reproduce`, which runs the paper's experiments and writes a scorecard and one report."""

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
from sumo_vtg.paper.data import DOWNLOAD_HINT, PaperRecordings
from sumo_vtg.paper.experiment import ExperimentContext, ExperimentResults
from sumo_vtg.paper.scorecard import VERDICTS, score
from sumo_vtg.reports.page import Page
from sumo_vtg.settings.base import as_list


class Experiment(NamedTuple):
    """One experiment: its heading in the report, the function that runs it, and whether it needs OpenACC."""

    title: str
    perform: Callable[[ExperimentContext], None]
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
    """The result of `reproduce`: how our results compare with the paper's numbers and claims."""

    folder: Path
    scorecard: pd.DataFrame
    """One row for each number and claim of the paper, with our value and the verdict, as in `scorecard.csv`."""
    failed: dict[str, str]
    """The error message of each experiment that failed, by the experiment's name."""

    @property
    def counts(self) -> dict[str, int]:
        """The number of the scorecard's rows with each verdict."""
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
        """The counts, the failures and the scorecard as plain data, as in `summary.json`."""
        return plain({"counts": self.counts, "failed": self.failed, "scorecard": self.scorecard.to_dict("records")})


def _prepare_folder(folder: Path, recordings: PaperRecordings | None) -> None:
    """Write the folder's manifest, or raise `OtherStudyError` if the folder holds other results.

    Recordings may be added to a folder that was begun without any, and may be left out of a later call. They may not be
    exchanged for different ones.
    """
    Study("reproduce", "", "paper").folder(folder)
    stored = read_manifest(folder)["settings"] if (folder / "manifest.json").exists() else {}
    given = (
        {"data": [path.name for path in recordings.campaigns], "fingerprint": recordings.fingerprint()}
        if recordings
        else stored
    )
    if stored and stored != given:
        raise OtherStudyError(f"{folder} holds results from other data. Choose another --out.")
    write_manifest(folder, "reproduce", given, study="paper")


def _read_results(path: Path) -> ExperimentResults | None:
    """Return an experiment's stored results, or None if their file is missing or, with a warning, damaged."""
    try:
        return ExperimentResults(**read_json(path)) if path.exists() else None
    except (InputError, TypeError):
        warnings.warn(f"{path} is damaged, so that experiment must run again.", ResultWarning, 2)
        return None


def _load_or_run(context: ExperimentContext, may_run: bool) -> ExperimentResults | None:
    """Return an experiment's stored results, or else run it and store them.

    Stored results are used only if their figure files still exist. Return None if the experiment would have to run, but
    `may_run` is False.
    """
    path = context.folder / "experiments" / f"{context.name}.json"
    if stored := _read_results(path):
        formats = {"png", context.format} if may_run else {"png"}
        if all((context.folder / file).with_suffix(f".{x}").exists() for file, _ in stored.figures for x in formats):
            return stored
    if not may_run:
        return None
    if context.progress:
        print(EXPERIMENTS[context.name].title, file=sys.stderr)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)  # collisions and overrides are results here, not faults
        EXPERIMENTS[context.name].perform(context)
    write_json(path, asdict(context.results))
    return ExperimentResults(**plain(asdict(context.results)))


def _write_page(result: Reproduction, results_by_name: dict[str, ExperimentResults], notes: list[str]) -> None:
    """Write `report.html`, with a section for each experiment: its rows of the scorecard, its tables and figures."""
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
        if name in results_by_name:
            for caption, records in results_by_name[name].tables:
                page.table(pd.DataFrame(records), caption)
            for file, caption in results_by_name[name].figures:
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
    """Run the paper's experiments, and write `scorecard.csv` and `report.html`. Repeating the call resumes the work.

    `data` is the folder of the OpenACC download; without it, the experiments on field data are not run. `only` names
    the experiments to run; by default all are.
    """
    wanted, folder = as_list(only or EXPERIMENTS.keys()), Path(out)
    format = check_figure_format(format)
    for name in wanted:
        if name not in EXPERIMENTS:
            raise InputError(f"Unknown experiment {name!r}. {suggestion(name, EXPERIMENTS)}")
    recordings = PaperRecordings.find(Path(data)) if data is not None else None
    notes = []
    if not recordings:
        notes.append(f"The field rows are not run. {DOWNLOAD_HINT}")
        warnings.warn(notes[-1], ResultWarning, 2)
    results_by_name, failed, why_missing = {}, {}, {}
    with locked(folder):
        _prepare_folder(folder, recordings)
        for name, experiment in EXPERIMENTS.items():
            runnable = recordings or not experiment.needs_data
            context = ExperimentContext(folder, name, recordings, jobs, progress, format)
            try:
                results = _load_or_run(context, bool(runnable) and name in wanted)
            except (InputError, RunError) as error:
                why_missing[name] = failed[name] = str(error)
                notes.append(f"{experiment.title} failed: {error}")
                warnings.warn(notes[-1], ResultWarning, 2)
                continue
            if results:
                results_by_name[name] = results
            else:
                why_missing[name] = "Left out by --only." if runnable else DOWNLOAD_HINT
        values = {claim: value for results in results_by_name.values() for claim, value in results.values.items()}
        result = Reproduction(folder, score(values, why_missing), failed)
        write_csv(folder / "scorecard.csv", result.scorecard)
        write_json(folder / "summary.json", result.summary)
        _write_page(result, results_by_name, notes)
    return result
