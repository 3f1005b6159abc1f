"""The commands that run a ready-made study: `stability`, `assess`, `reproduce` and `demo`."""

from pathlib import Path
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
    SetOption,
    parse_settings,
    print_result,
    quiet_stdout,
    resumable,
    save_result,
)
from sumo_vtg.cli.simulations import finish_sweep
from sumo_vtg.paper.data import PaperRecordings


def stability(
    law: LawOption = None,
    cars: CarsOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    format: FormatOption = "png",
    assignments: SetOption = None,
) -> None:
    """Check a law's string stability from 1 to 35 m/s, with lag and delay."""
    from sumo_vtg.settings.loading import change
    from sumo_vtg.settings.resolving import resolve_law
    from sumo_vtg.settings.schema import Settings

    settings = parse_settings(assignments, cars)
    with quiet_stdout():
        # The law is checked first, so that a wrong one is refused without waiting for the heavy imports.
        choice = resolve_law(law, change(Settings(), settings))
        choice.require_single_car_law()
        result = sumo_vtg.stability(choice, settings=settings)
    print_result(result.summary, save_result(result, out, format), as_json, result)


def assess(
    laws: Annotated[
        str | None, typer.Option(metavar="A,B", help="The laws to judge. [default: each built-in law of a single car]")
    ] = None,
    only: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Run only these parts: stability, safety, worst-case, comfort or capacity."),
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="COUNT", min=1, help="The number of seeds for the capacity part.")] = 5,
    first_seed: Annotated[int, typer.Option(min=0, help="The seed to count from.")] = 1,
    scenario: Annotated[
        str, typer.Option(metavar="FILE", help="The road for capacity, with any variants.")
    ] = "bottleneck",
    jobs: JobsOption = None,
    time_limit: Annotated[float, typer.Option(help="Seconds after which one task counts as hung.")] = 3600,
    cars: CarsOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    format: FormatOption = "png",
    assignments: SetOption = None,
) -> None:
    """Judge laws side by side: string stability, safety, comfort and capacity. The same command resumes."""
    with quiet_stdout(), resumable():
        result = sumo_vtg.assess(
            laws,
            only=only,
            seeds=seeds,
            first_seed=first_seed,
            scenario=scenario,
            settings=parse_settings(assignments, cars),
            out=out,
            jobs=jobs,
            time_limit=time_limit,
            progress=True,
        )
    print_result(result.summary, sumo_vtg.report(result.folder, format=format), as_json, result, result.notes)
    if len(result.failed):
        raise typer.Exit(1)


def reproduce(
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="The OpenACC download, for the field rows.")] = None,
    only: Annotated[str | None, typer.Option(metavar="A,B", help="Run only these experiments.")] = None,
    jobs: JobsOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    format: FormatOption = "png",
) -> None:
    """Run every experiment of the paper, and score each number and claim. The same command resumes."""
    folder = out or Path("results", "reproduce")
    if data:
        PaperRecordings.find(data)  # refuses a wrong folder without waiting for the heavy imports
    with quiet_stdout():
        result = sumo_vtg.reproduce(data, out=folder, only=only, jobs=jobs, progress=True, format=format)
    print_result(result.summary, folder / "report.html", as_json, result)
    if result.failed:
        raise typer.Exit(1)


def demo(
    motorway: Annotated[
        bool, typer.Option("--motorway", help="Sweep the motorway in place of the bottleneck.")
    ] = False,
    jobs: JobsOption = None,
    out: OutOption = None,
) -> None:
    """Run the ring for each law, and a small sweep of an on-ramp."""
    folder = out or Path("results", "demo")
    studies = [
        ("ring", "ctg,vtg,quadratic-smc,fd-smc", "0,1", 1),
        ("motorway", "ctg,vtg,robust-vtg", "0,1", 2)
        if motorway
        else ("bottleneck", "ctg,vtg,fd-smc,robust-vtg", "0,0.5,1", 3),
    ]
    for scenario, laws, shares, seeds in studies:
        print(f"\n{scenario}")
        with quiet_stdout():
            sumo_vtg.sweep(
                scenario, laws, penetration=shares, seeds=seeds, out=folder / scenario, jobs=jobs, progress=True
            )
        if len(finish_sweep(folder / scenario, as_json=False).failed):
            raise typer.Exit(1)
