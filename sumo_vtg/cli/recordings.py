"""analyze, replay, calibrate and tune."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import sumo_vtg
from sumo_vtg.cli.common import Cars, End, Format, Json, Law, Out, Seed, Set, Start, changes, finish, keep, quiet_stdout
from sumo_vtg.cli.simulations import finish_run
from sumo_vtg.common.files import require_files
from sumo_vtg.settings.reading import given

File = Annotated[Path, typer.Argument(help="A recording: OpenACC, NGSIM, highD, TGSIM, SUMO's FCD, or any table.")]
Columns = Annotated[str | None, typer.Option(metavar="ROLE=NAME,...", help="Such as speed=Velocity,gap=SpaceGap.")]
Units = Annotated[str | None, typer.Option(metavar="ROLE=UNIT,...", help="Such as speed=km/h,gap=ft,time=ms.")]
Length = Annotated[float | None, typer.Option(metavar="M", help="Of a car, where the file has none. [default: 5]")]
Vehicle = Annotated[str | None, typer.Option(metavar="NAME", help="The follower to take.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="Of a workbook. [default: the first]")]
Validate = Annotated[Path | None, typer.Option(metavar="FILE", help="Another recording to try the result on.")]


def analyze(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="One or more recordings.")],
    start: Start = None,
    end: End = None,
    columns: Columns = None,
    units: Units = None,
    length: Length = None,
    vehicle: Vehicle = None,
    sheet: Sheet = None,
    output: Annotated[str, typer.Option(metavar="speed|gap", help="The L2 gain's output.")] = "speed",
    out: Out = None,
    as_json: Json = False,
    format: Format = "png",
    assignments: Set = None,
) -> None:
    """Measure each follower's safety, energy and L2 gain in recordings."""
    require_files(*files)
    reading = given(start=start, end=end, columns=columns, units=units, length=length, vehicle=vehicle, sheet=sheet)
    result = sumo_vtg.analyze(files, output=output, settings=changes(assignments), progress=True, **reading)
    lines = [
        f"{name}: " * bool(files[1:]) + line
        for name, recording in result.recordings.items()
        for line in (recording.understanding, *recording.remarks)
    ]
    finish(result.summary, keep(result, out, format), as_json, result, lines if len(files) <= 3 else ())
    for cause in result.refused.values():
        print(f"Refused: {cause}", file=sys.stderr)
    if result.refused:
        raise typer.Exit(1)


def replay(
    file: Annotated[Path, typer.Argument(help="A recording, or a speed profile (time,speed).")],
    law: Law = None,
    cars: Cars = None,
    followers: Annotated[int | None, typer.Option(min=1, help="[default: as recorded, else 4]")] = None,
    start: Start = None,
    end: End = None,
    columns: Columns = None,
    units: Units = None,
    length: Length = None,
    vehicle: Vehicle = None,
    sheet: Sheet = None,
    seed: Seed = 1,
    out: Out = None,
    as_json: Json = False,
    format: Format = "png",
    assignments: Set = None,
) -> None:
    """Drive a platoon behind a recorded leader."""
    reading = given(start=start, end=end, columns=columns, units=units, length=length, vehicle=vehicle, sheet=sheet)
    with quiet_stdout():
        settings = changes(assignments, cars)
        result = sumo_vtg.replay(file, law, followers=followers, seed=seed, settings=settings, progress=True, **reading)
    finish_run(result, out, as_json, format)


def calibrate(
    file: File,
    model: Annotated[str, typer.Option(metavar="ctg|idm", help="The model to fit.")] = "ctg",
    validate: Validate = None,
    start: Start = None,
    end: End = None,
    columns: Columns = None,
    units: Units = None,
    length: Length = None,
    vehicle: Vehicle = None,
    sheet: Sheet = None,
    seed: Seed = 1,
    out: Out = None,
    as_json: Json = False,
    format: Format = "png",
    assignments: Set = None,
) -> None:
    """Fit a model to each follower, and write a TOML file for each."""
    require_files(file, validate)
    reading = given(start=start, end=end, columns=columns, units=units, length=length, vehicle=vehicle, sheet=sheet)
    settings = changes(assignments)
    result = sumo_vtg.calibrate(
        file, model=model, validate=validate, seed=seed, settings=settings, progress=True, **reading
    )
    page = keep(result, out, format)
    lines = [result.understanding, *result.notes, f"Car files for --cars: {page.parent / '*.toml'}"]
    finish(result.summary, page, as_json, result, lines)


def tune(
    file: File,
    validate: Validate = None,
    cars: Cars = None,
    start: Start = None,
    end: End = None,
    columns: Columns = None,
    units: Units = None,
    length: Length = None,
    vehicle: Vehicle = None,
    sheet: Sheet = None,
    seed: Seed = 1,
    out: Out = None,
    as_json: Json = False,
    format: Format = "png",
    assignments: Set = None,
) -> None:
    """Search vtg's weights on a recorded leader, with and without delay."""
    require_files(file, validate)
    reading = given(start=start, end=end, columns=columns, units=units, length=length, vehicle=vehicle, sheet=sheet)
    settings = changes(assignments, cars)
    result = sumo_vtg.tune(file, validate=validate, seed=seed, settings=settings, progress=True, **reading)
    lines = [result.understanding, *result.notes]
    finish(result.summary, keep(result, out, format), as_json, result, lines, result.flags)
