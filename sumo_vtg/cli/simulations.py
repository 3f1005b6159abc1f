"""run, sweep, report and animate."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import sumo_vtg
from sumo_vtg.cli.common import (
    SAID,
    Cars,
    Jobs,
    Json,
    Law,
    Out,
    Set,
    changes,
    finish,
    is_given,
    keep,
    quiet_stdout,
    resumable,
)
from sumo_vtg.common.files import read_json
from sumo_vtg.common.manifest import read_manifest
from sumo_vtg.errors import InputError

Scenario = Annotated[
    str,
    typer.Argument(help="A built-in one, such as bottleneck, ring or step; a TOML file, a .sumocfg or a recording."),
]
Backend = Annotated[str | None, typer.Option(metavar="libsumo|traci", help="[default: libsumo]")]
Vtypes = Annotated[str | None, typer.Option(metavar="A,B", help="In a .sumocfg: the types or distributions to take.")]
Edges = Annotated[str | None, typer.Option(metavar="A,B", help="Take outflow and positions along these edges.")]
FOLLOWER_COLUMNS = ["vehicle", "min_ttc_s", "tet_s", "max_drac_m_s2", "energy_kwh_100km", "l2_gain", "l2_gain_reliable"]


def _settings(assignments: list[str] | None, cars: str | None, vtypes: str | None, edges: str | None) -> dict[str, Any]:
    named = {"vtypes": vtypes, "measure.edges": edges}
    return changes(assignments, cars) | {key: value for key, value in named.items() if value}


def finish_run(result: Any, out: Path | None, as_json: bool) -> None:
    with quiet_stdout():
        page = keep(result, out)
    summary, lines = result.summary, [read_manifest(page.parent)["verdict"]]
    if "followers" in summary:
        timing = list(result.scenario.own_measures)
        lines = [f"Collisions: {summary['collisions']}", *(note for note in result.notes if note not in SAID), *lines]
        if "verdict" in summary:
            lines[0] = (
                "Verdict: {verdict}. Least gap {min_gap_m:.1f} m, impact speed {impact_speed_m_s:.1f} m/s.".format(
                    **summary
                )
            )
        lines += [
            f"The safety filter acted in {summary[key]:.1%} of steps." for key in summary.keys() & {"filter_share"}
        ]
        finish(summary, page, as_json, summary["followers"], FOLLOWER_COLUMNS + timing, lines)
    else:
        shown = [key for key in summary if not key.startswith(("acc_", "human_"))]
        finish(summary, page, as_json, [{"figure": key, "value": summary[key]} for key in shown], lines=lines)


def run(
    context: typer.Context,
    scenario: Scenario,
    law: Law = None,
    penetration: Annotated[
        str, typer.Option(metavar="P", help="The share of ACC cars: 0.5 or 50%. On waves, one car.")
    ] = "1",
    seed: Annotated[int | None, typer.Option(min=0, help="[default: 1, or a .sumocfg's own]")] = None,
    gui: Annotated[bool, typer.Option("--gui", help="Watch it in sumo-gui.")] = False,
    backend: Backend = None,
    cars: Cars = None,
    vtypes: Vtypes = None,
    edges: Edges = None,
    out: Out = None,
    as_json: Json = False,
    assignments: Set = None,
) -> None:
    """Simulate one scenario with one law."""
    from sumo_vtg.runs.single import USUAL_PENETRATION, plan_run

    share = penetration if is_given(context, "penetration") else USUAL_PENETRATION
    with quiet_stdout():
        plan = plan_run(scenario, law, share, seed, _settings(assignments, cars, vtypes, edges), gui, backend)
        folder = plan.study.folder(out)
        result = plan.perform(folder / "sumo")
    finish_run(result, folder, as_json)


def finish_sweep(folder: Path, as_json: bool) -> Any:
    from sumo_vtg.reports.simulation_pages import main_figures, with_intervals
    from sumo_vtg.sweeps.statistics import WORDS

    page, result = sumo_vtg.report(folder), sumo_vtg.load_sweep(folder)
    keys = ["law", "penetration", *result.grid.vary, "runs"]
    rows = with_intervals(result.table, keys, [*main_figures(result), "change_vs_humans_pct", "collisions"], WORDS)
    lines = [*result.rankings[-8:], *(law["verdict"] for law in result.manifest.get("laws", {}).values())]
    lines.append("{ok} of {planned} runs are there.".format(**result.counts))
    lines += [f"To repeat the first failed run: {command}" for command in result.failed[result.command_column][:1]]
    finish(result.summary, page, as_json, rows.to_dict("records"), lines=lines)
    return result


def _varied(assignments: list[str]) -> dict[str, list[Any]]:
    from sumo_vtg.settings.loading import parse_values, split_assignment

    varied = {key: parse_values(text) for key, text in map(split_assignment, assignments)}
    if len(varied) < len(assignments):
        raise InputError("A key is given to --vary twice. List its values once, with commas.")
    return varied


def sweep(
    scenario: Scenario,
    laws: Annotated[str | None, typer.Option(metavar="A,B", help="[default: the scenario's]")] = None,
    penetration: Annotated[str | None, typer.Option(metavar="0,0.5,1", help="[default: the scenario's]")] = None,
    seeds: Annotated[int | None, typer.Option(metavar="COUNT", min=1, help="[default: the scenario's]")] = None,
    first_seed: Annotated[int, typer.Option(min=0, help="The seed to count from.")] = 1,
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B", help="Try each value. Repeatable.")] = None,
    precision: Annotated[
        str | None, typer.Option(metavar="20|1%", help="Add seeds until outflow's 95% interval is ± this many veh/h.")
    ] = None,
    max_seeds: Annotated[int, typer.Option(min=2, help="The cap for --precision.")] = 200,
    jobs: Jobs = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds after which one run counts as hung.")] = 3600,
    keep_trajectories: Annotated[bool, typer.Option("--keep-trajectories", help="Store every run's.")] = False,
    measures: Annotated[str | None, typer.Option(metavar="FILE.py:F,...", help="Your own functions of a run.")] = None,
    backend: Backend = None,
    cars: Cars = None,
    vtypes: Vtypes = None,
    edges: Edges = None,
    out: Out = None,
    as_json: Json = False,
    assignments: Set = None,
) -> None:
    """Run a scenario over laws, penetration rates and seeds. The same command resumes."""
    with quiet_stdout(), resumable():
        result = sumo_vtg.sweep(
            scenario,
            laws,
            penetration=penetration,
            seeds=seeds,
            first_seed=first_seed,
            vary=_varied(vary or []),
            settings=_settings(assignments, cars, vtypes, edges),
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            precision=precision,
            max_seeds=max_seeds,
            time_limit=time_limit,
            keep_trajectories=keep_trajectories,
            backend=backend,
            progress=True,
            measures=measures,
        )
    if len(finish_sweep(result.folder, as_json).failed):
        raise typer.Exit(1)


def report(folder: Annotated[Path, typer.Argument(metavar="DIR")], as_json: Json = False) -> None:
    """Draw a result folder's figures and report anew. A sweep may be unfinished."""
    if read_manifest(folder)["command"] == "sweep":
        for note in finish_sweep(folder, as_json).notes:
            print(f"Warning: {note}", file=sys.stderr)
    else:
        page = sumo_vtg.report(folder)
        finish(read_json(folder / "summary.json"), page, as_json)


def animate(
    context: typer.Context,
    scenario: Annotated[str, typer.Argument(help="ring, ring-5, waves, or a ring's TOML file.")] = "ring",
    laws: Annotated[str, typer.Option(metavar="A,B", help="The laws to set side by side.")] = "ctg,vtg",
    start: Annotated[float, typer.Option(help="In s.")] = 335,
    end: Annotated[float, typer.Option(help="In s.")] = 395,
    out: Out = None,
    assignments: Set = None,
) -> None:
    """Make a GIF of a ring under several laws."""
    path = (out or Path("results")) / f"{Path(scenario).stem}.gif"
    with quiet_stdout():
        given: dict[str, Any] = {
            key: x for key, x in {"laws": laws, "start": start, "end": end}.items() if is_given(context, key)
        }
        sumo_vtg.animate(path, scenario=scenario, settings=changes(assignments), **given)
    print(f"Animation: {path}")
