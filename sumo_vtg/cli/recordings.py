"""The commands that work on recordings: `analyze`, `replay`, `calibrate`, `tune` and `detectors`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import sumo_vtg
from sumo_vtg.cli.common import (
    CarsOption,
    EndOption,
    FormatOption,
    JsonOption,
    LawOption,
    OutOption,
    SeedOption,
    SetOption,
    StartOption,
    parse_settings,
    print_result,
    quiet_stdout,
    save_result,
)
from sumo_vtg.cli.simulations import finish_run
from sumo_vtg.common.files import require_files
from sumo_vtg.settings.reading import given

FileArgument = Annotated[
    Path, typer.Argument(help="A recording: OpenACC, NGSIM, highD, TGSIM, SUMO's FCD, or any table.")
]
ColumnsOption = Annotated[
    str | None,
    typer.Option(metavar="ROLE=NAME,...", help="The columns, such as speed=Velocity, or by number: time=1,speed=2."),
]
UnitsOption = Annotated[
    str | None, typer.Option(metavar="ROLE=UNIT,...", help="The units, such as speed=km/h,gap=ft,time=ms.")
]
LengthOption = Annotated[
    float | None, typer.Option(metavar="M", help="A car's length in m, where the file has none. [default: 5]")
]
VehicleOption = Annotated[str | None, typer.Option(metavar="NAME", help="The follower to take.")]
SheetOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="The sheet of a workbook, or the variable of a MATLAB file. [default: the first]"
    ),
]
ValidateOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Another recording to try the result on.")]


def analyze(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="One or more recordings.")],
    start: StartOption = None,
    end: EndOption = None,
    columns: ColumnsOption = None,
    units: UnitsOption = None,
    length: LengthOption = None,
    vehicle: VehicleOption = None,
    sheet: SheetOption = None,
    output: Annotated[str, typer.Option(metavar="speed|gap", help="The L2 gain's output.")] = "speed",
    out: OutOption = None,
    as_json: JsonOption = False,
    format: FormatOption = "png",
    assignments: SetOption = None,
) -> None:
    """Measure each follower's safety, energy and L2 gain in recordings."""
    require_files(*files)
    read_options = given(
        start=start, end=end, columns=columns, units=units, length=length, vehicle=vehicle, sheet=sheet
    )
    result = sumo_vtg.analyze(files, output=output, settings=parse_settings(assignments), progress=True, **read_options)
    lines = [
        f"{name}: {line}" if len(files) > 1 else line
        for name, recording in result.recordings.items()
        for line in (recording.understanding, *recording.remarks)
    ]
    print_result(result.summary, save_result(result, out, format), as_json, result, lines if len(files) <= 3 else ())
    for cause in result.refused.values():
        print(f"Refused: {cause}", file=sys.stderr)
    if result.refused:
        raise typer.Exit(1)


def replay(
    file: Annotated[Path, typer.Argument(help="A recording, or a speed profile (time,speed).")],
    law: LawOption = None,
    cars: CarsOption = None,
    followers: Annotated[
        int | None, typer.Option(min=1, help="The number of followers. [default: as recorded, else 4]")
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    columns: ColumnsOption = None,
    units: UnitsOption = None,
    length: LengthOption = None,
    vehicle: VehicleOption = None,
    sheet: SheetOption = None,
    seed: SeedOption = 1,
    out: OutOption = None,
    as_json: JsonOption = False,
    format: FormatOption = "png",
    assignments: SetOption = None,
) -> None:
    """Drive a platoon behind a recorded leader."""
    read_options = given(
        start=start, end=end, columns=columns, units=units, length=length, vehicle=vehicle, sheet=sheet
    )
    with quiet_stdout():
        settings = parse_settings(assignments, cars)
        result = sumo_vtg.replay(
            file, law, followers=followers, seed=seed, settings=settings, progress=True, **read_options
        )
    finish_run(result, out, as_json, format)


def calibrate(
    file: FileArgument,
    model: Annotated[str, typer.Option(metavar="ctg|idm", help="The model to fit.")] = "ctg",
    validate: ValidateOption = None,
    start: StartOption = None,
    end: EndOption = None,
    columns: ColumnsOption = None,
    units: UnitsOption = None,
    length: LengthOption = None,
    vehicle: VehicleOption = None,
    sheet: SheetOption = None,
    seed: SeedOption = 1,
    out: OutOption = None,
    as_json: JsonOption = False,
    format: FormatOption = "png",
    assignments: SetOption = None,
) -> None:
    """Fit a model to each follower, and write a TOML file for each."""
    require_files(file, validate)
    read_options = given(
        start=start, end=end, columns=columns, units=units, length=length, vehicle=vehicle, sheet=sheet
    )
    settings = parse_settings(assignments)
    result = sumo_vtg.calibrate(
        file, model=model, validate=validate, seed=seed, settings=settings, progress=True, **read_options
    )
    report = save_result(result, out, format)
    lines = [result.understanding, *result.notes, f"Car files for --cars: {report.parent / '*.toml'}"]
    print_result(result.summary, report, as_json, result, lines)


def tune(
    file: FileArgument,
    validate: ValidateOption = None,
    cars: CarsOption = None,
    start: StartOption = None,
    end: EndOption = None,
    columns: ColumnsOption = None,
    units: UnitsOption = None,
    length: LengthOption = None,
    vehicle: VehicleOption = None,
    sheet: SheetOption = None,
    seed: SeedOption = 1,
    out: OutOption = None,
    as_json: JsonOption = False,
    format: FormatOption = "png",
    assignments: SetOption = None,
) -> None:
    """Search vtg's weights on a recorded leader, with and without delay."""
    require_files(file, validate)
    read_options = given(
        start=start, end=end, columns=columns, units=units, length=length, vehicle=vehicle, sheet=sheet
    )
    settings = parse_settings(assignments, cars)
    result = sumo_vtg.tune(file, validate=validate, seed=seed, settings=settings, progress=True, **read_options)
    lines = [result.understanding, *result.notes]
    print_result(result.summary, save_result(result, out, format), as_json, result, lines, result.flags)


def detectors(
    file: Annotated[Path, typer.Argument(help="A table with a row for each station and interval.")],
    against: Annotated[Path | None, typer.Option(metavar="RUN", help="The folder of a run on a motorway.")] = None,
    columns: Annotated[
        str | None,
        typer.Option(metavar="ROLE=NAME,...", help="The columns for time, position, flow, speed, station and lane."),
    ] = None,
    units: Annotated[
        str | None, typer.Option(metavar="ROLE=UNIT,...", help="The units, such as position=mi,speed=mph,flow=count.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="From this time, in s or hh:mm after the first midnight.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Up to this time.")] = None,
    offset: Annotated[
        float | None, typer.Option(metavar="M", help="The file's position at which the run's road starts.")
    ] = None,
    sheet: SheetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    format: FormatOption = "png",
) -> None:
    """Read a table of loop detectors, find its breakdowns, and set a run beside it."""
    options = given(against=against, columns=columns, units=units, start=start, end=end, offset=offset, sheet=sheet)
    result = sumo_vtg.detectors(file, **options)
    lines = [result.file.understanding, *result.file.notes]
    print_result(result.summary, save_result(result, out, format), as_json, result, lines)
