"""The commands that search: `worst-case` and `optimize`."""

import shlex
from typing import Annotated

import typer

import sumo_vtg
from sumo_vtg.cli.common import (
    CarsOption,
    FormatOption,
    JobsOption,
    JsonOption,
    LawOption,
    OutOption,
    SeedOption,
    SetOption,
    is_given,
    parse_settings,
    print_result,
    quiet_stdout,
    resumable,
    save_result,
)
from sumo_vtg.cli.simulations import ScenarioArgument
from sumo_vtg.errors import InputError


def worst_case(
    law: LawOption = None,
    tries: Annotated[int, typer.Option(metavar="N", min=1, help="Manoeuvres to try within the bounds.")] = 4000,
    seed: SeedOption = 1,
    scenario: Annotated[
        str | None, typer.Option(metavar="FILE", help="Take the variants and the car's settings from it.")
    ] = None,
    cars: CarsOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    format: FormatOption = "png",
    assignments: SetOption = None,
) -> None:
    """Search the leader's manoeuvres for the least gap.

    Its bounds are leader.decel (3 m/s²), leader.accel (2 m/s²), leader.top_speed (33 m/s) and duration (60 s).
    """
    with quiet_stdout():
        settings = parse_settings(assignments, cars)
        result = sumo_vtg.worst_case(law, tries=tries, seed=seed, settings=settings, scenario=scenario, progress=True)
        page = save_result(result, out, format)
    command = shlex.join(["sumo-vtg", "run", str(page.with_name("worst.toml"))])
    print_result(result.summary, page, as_json, result, result.notes, [f"To repeat it: {command}"])


def optimize(
    context: typer.Context,
    scenario: ScenarioArgument,
    law: LawOption = None,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=LOW:HIGH", help="A range, or with a step 1:8:1. Repeatable.")
    ] = None,
    maximize: Annotated[
        str | None, typer.Option(metavar="MEASURE", help="A measure to make large, such as outflow_veh_h.")
    ] = None,
    minimize: Annotated[
        str | None, typer.Option(metavar="MEASURE", help="A measure to make small, such as fuel_g_km, or a varied key.")
    ] = None,
    require: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="string-stable, crash-free, or a bound such as 'min_gap_m>=2'. Repeatable."),
    ] = None,
    budget: Annotated[int, typer.Option(metavar="COUNT", min=1, help="The number of candidates to simulate.")] = 60,
    penetration: Annotated[str, typer.Option(metavar="P", help="The share of ACC cars: 0.5 or 50%.")] = "1",
    seeds: Annotated[
        int | None,
        typer.Option(
            metavar="COUNT", min=1, help="The number of seeds for each candidate. [default: 2 on a road, or 1]"
        ),
    ] = None,
    fresh_seeds: Annotated[
        int, typer.Option(metavar="COUNT", min=1, help="Further seeds, on which the best and the defaults are judged.")
    ] = 5,
    first_seed: Annotated[int, typer.Option(min=0, help="The seed to count from.")] = 1,
    at_once: Annotated[
        int, typer.Option(metavar="COUNT", min=1, help="The number of candidates that are proposed together.")
    ] = 4,
    measures: Annotated[str | None, typer.Option(metavar="FILE.py:F,...", help="Your own functions of a run.")] = None,
    jobs: JobsOption = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds after which one run counts as hung.")] = 3600,
    cars: CarsOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    format: FormatOption = "png",
    assignments: SetOption = None,
) -> None:
    """Search ranges of settings for the best value of a measure. The same command resumes."""
    from sumo_vtg.runs.plan import USUAL_PENETRATION
    from sumo_vtg.settings.loading import split_assignment

    if len(ranges := dict(map(split_assignment, vary or ()))) < len(vary or ()):
        raise InputError("A key is given to --vary twice. Give it one range.")
    with quiet_stdout(), resumable():
        result = sumo_vtg.optimize(
            scenario,
            law,
            vary=ranges,
            maximize=maximize,
            minimize=minimize,
            require=require,
            budget=budget,
            penetration=penetration if is_given(context, "penetration") else USUAL_PENETRATION,
            seeds=seeds,
            fresh_seeds=fresh_seeds,
            first_seed=first_seed,
            at_once=at_once,
            settings=parse_settings(assignments, cars),
            measures=measures,
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            time_limit=time_limit,
            progress=True,
        )
    share = ["--penetration", f"{result.manifest['plan']['penetration']:g}"]
    command = shlex.join(["sumo-vtg", "run", str(result.folder / "best.toml"), *share])
    written = [f"To run the best: {command}"] if result.best else []
    print_result(result.summary, sumo_vtg.report(result.folder, format=format), as_json, result, result.notes, written)
    if result.best is None:
        raise typer.Exit(1)
