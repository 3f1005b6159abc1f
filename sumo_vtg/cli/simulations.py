"""run, sweep, report and animate."""

import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import sumo_vtg
from sumo_vtg.cli.common import (
    CarsOption,
    FormatOption,
    JobsOption,
    JsonOption,
    LawOption,
    OutOption,
    SetOption,
    is_given,
    parse_settings,
    print_result,
    quiet_stdout,
    resumable,
    save_result,
)
from sumo_vtg.common.files import read_json
from sumo_vtg.common.manifest import read_manifest
from sumo_vtg.errors import InputError, ResultWarning
from sumo_vtg.reports.background import Submit, in_foreground, second_process

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        help="A built-in one, such as motorway, ring or step; a TOML file, a .sumocfg, a recording, or file.py:Class."
    ),
]
BackendOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="libsumo, libsumo-python or traci. [default: libsumo]")
]
VtypesOption = Annotated[
    str | None, typer.Option(metavar="A,B", help="In a .sumocfg: the types or distributions to take.")
]
WatchOption = Annotated[
    str | None, typer.Option(metavar="FILE.py:F", help="Call this with the connection and the plugin after each step.")
]
EdgesOption = Annotated[str | None, typer.Option(metavar="A,B", help="Take outflow and positions along these edges.")]


def _settings(assignments: list[str] | None, cars: str | None, vtypes: str | None, edges: str | None) -> dict[str, Any]:
    named = {"vtypes": vtypes, "measure.edges": edges}
    return parse_settings(assignments, cars) | {key: value for key, value in named.items() if value}


def finish_run(result: Any, out: Path | None, as_json: bool, format: str, background: Submit = in_foreground) -> None:
    from sumo_vtg.reports.run_folder import save_run

    with quiet_stdout():
        page = save_result(result, out, format, partial(save_run, background=background))
    lines = [read_manifest(page.parent)["verdict"], result.understanding, *result.notes]
    print_result(result.summary, page, as_json, result, lines)


def run(
    context: typer.Context,
    scenario: ScenarioArgument,
    law: LawOption = None,
    penetration: Annotated[
        str, typer.Option(metavar="P", help="The share of ACC cars: 0.5 or 50%. On waves, the default is one car.")
    ] = "1",
    seed: Annotated[int | None, typer.Option(min=0, help="The random seed. [default: 1, or a .sumocfg's own]")] = None,
    gui: Annotated[bool, typer.Option("--gui", help="Watch it in sumo-gui.")] = False,
    backend: BackendOption = None,
    cars: CarsOption = None,
    vtypes: VtypesOption = None,
    edges: EdgesOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    format: FormatOption = "png",
    assignments: SetOption = None,
    watch: WatchOption = None,
) -> None:
    """Simulate one scenario with one law."""
    from sumo_vtg.runs.plan import USUAL_PENETRATION, plan_run
    from sumo_vtg.simulation.simulation import run_plan

    share = penetration if is_given(context, "penetration") else USUAL_PENETRATION
    with ExitStack() as stack:
        with quiet_stdout():
            settings = _settings(assignments, cars, vtypes, edges)
            plan = plan_run(scenario, law, share, seed, settings, gui, backend, watch)
            folder = plan.study.folder(out)
            background = stack.enter_context(second_process()) if plan.scenario.is_road else in_foreground
            result = run_plan(plan, folder / "sumo", progress=True)
        finish_run(result, folder, as_json, format, background)


def _is_unstable(name: str, law: dict[str, Any]) -> bool:
    """Return True if a sweep's manifest says that the law is not string-stable."""
    if "string_stable" in law:
        return law["string_stable"] is False
    return f"{name} is not string-stable" in law["verdict"]  # some folders store nothing but that sentence


def finish_sweep(folder: Path, as_json: bool, format: str = "png") -> Any:
    page, result = sumo_vtg.report(folder, format=format), sumo_vtg.load_sweep(folder)
    unstable = [name for name, law in result.manifest.get("laws", {}).items() if _is_unstable(name, law)]
    where = " (checked at the first value of each varied setting)" if result.grid.vary else ""
    lines = [f"Not string-stable{where}: {', '.join(unstable)}. The report lists the speeds."] if unstable else []
    commands = [f"To repeat the first failed run: {command}" for command in result.failed[result.command_column][:1]]
    print_result(result.summary, page, as_json, result, lines, commands)
    return result


def _varied(assignments: list[str]) -> dict[str, list[Any]]:
    from sumo_vtg.settings.loading import parse_values, split_assignment

    varied = {key: parse_values(text) for key, text in map(split_assignment, assignments)}
    if len(varied) < len(assignments):
        raise InputError("A key is given to --vary twice. List its values once, with commas.")
    return varied


def sweep(
    scenario: ScenarioArgument,
    laws: Annotated[str | None, typer.Option(metavar="A,B", help="The laws to run. [default: the scenario's]")] = None,
    penetration: Annotated[
        str | None, typer.Option(metavar="0,0.5,1", help="The shares of ACC cars. [default: the scenario's]")
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(metavar="COUNT", min=1, help="The number of seeds. [default: the scenario's]")
    ] = None,
    first_seed: Annotated[int, typer.Option(min=0, help="The seed to count from.")] = 1,
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=A,B", help="Try each value. Repeatable.")] = None,
    precision: Annotated[
        str | None, typer.Option(metavar="20|1%", help="Add seeds until outflow's 95% interval is ± this many veh/h.")
    ] = None,
    max_seeds: Annotated[int, typer.Option(min=2, help="The cap for --precision.")] = 200,
    jobs: JobsOption = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds after which one run counts as hung.")] = 3600,
    keep_trajectories: Annotated[
        bool, typer.Option("--keep-trajectories", help="Save the trajectories of every run.")
    ] = False,
    measures: Annotated[str | None, typer.Option(metavar="FILE.py:F,...", help="Your own functions of a run.")] = None,
    backend: BackendOption = None,
    cars: CarsOption = None,
    vtypes: VtypesOption = None,
    edges: EdgesOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    format: FormatOption = "png",
    assignments: SetOption = None,
    watch: WatchOption = None,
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
            watch=watch,
        )
    if len(finish_sweep(result.folder, as_json, format).failed):
        raise typer.Exit(1)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR")], as_json: JsonOption = False, format: FormatOption = "png"
) -> None:
    """Draw a result folder's figures and report anew. A sweep may be unfinished."""
    if (command := read_manifest(folder)["command"]) == "sweep":
        for note in finish_sweep(folder, as_json, format).notes:
            warnings.warn(note, ResultWarning, 1)
    else:
        page = sumo_vtg.report(folder, format=format)
        print_result(summary := read_json(folder / "summary.json"), page, as_json)
        for note in summary["notes"] if command == "assess" else ():
            warnings.warn(note, ResultWarning, 1)


def animate(
    context: typer.Context,
    scenario: Annotated[str, typer.Argument(help="ring, ring-5, waves, or a ring's TOML file.")] = "ring",
    laws: Annotated[str, typer.Option(metavar="A,B", help="The laws to set side by side.")] = "ctg,vtg",
    start: Annotated[float, typer.Option(help="The time at which the film starts, in s.")] = 335,
    end: Annotated[float, typer.Option(help="The time at which the film ends, in s.")] = 395,
    out: OutOption = None,
    assignments: SetOption = None,
) -> None:
    """Make a GIF of a ring under several laws. On waves, the default is humans beside the law, around its takeover."""
    path = (out or Path("results")) / f"{Path(scenario).stem}.gif"
    with quiet_stdout():
        given: dict[str, Any] = {
            key: x for key, x in {"laws": laws, "start": start, "end": end}.items() if is_given(context, key)
        }
        sumo_vtg.animate(path, scenario=scenario, settings=parse_settings(assignments), **given)
    print(f"Animation: {path}")
