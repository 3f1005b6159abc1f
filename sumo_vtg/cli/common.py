"""The options and the output helpers that the commands share."""

import os
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

import sumo_vtg
from sumo_vtg.common.files import check_figure_format, to_json
from sumo_vtg.common.manifest import OtherStudyError
from sumo_vtg.common.user_code import describe_error
from sumo_vtg.display.tables import WIDTH, Displayable
from sumo_vtg.errors import InputError, RunError

# Each alias declares one command-line option, for use as the type of a command's parameter.
OutOption = Annotated[Path | None, typer.Option(metavar="DIR", help="The result folder. [default: under results/]")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeatable.")
]
LawOption = Annotated[
    str | None, typer.Option(help="A built-in law, a variant, file.py:Name, or an ONNX, C or FMU file. [default: vtg]")
]
CarsOption = Annotated[str | None, typer.Option(metavar="A,B", help="Car presets, or TOML files from calibrate.")]
SeedOption = Annotated[int, typer.Option(min=0, help="The random seed.")]
StartOption = Annotated[float | None, typer.Option(help="From this time on the file's clock, in s.")]
EndOption = Annotated[float | None, typer.Option(help="Up to this time on the file's clock, in s.")]
JobsOption = Annotated[int | None, typer.Option(min=1, help="Worker processes. [default: one per core]")]
FormatOption = Annotated[
    str,
    typer.Option(
        "--format", metavar="png|pdf|svg", callback=check_figure_format, help="The file format of the figures."
    ),
]

_MOST_ROWS = 40
SHOWN_WARNINGS: set[str] = set()
"""The text of each warning that has been printed, so that none is printed twice."""


def parse_settings(assignments: list[str] | None, cars: str | None = None) -> dict[str, Any]:
    """Turn the values of `--set KEY=VALUE` and `--cars` into a dict of changed settings, by dotted key."""
    from sumo_vtg.settings.loading import parse_changes

    return parse_changes(assignments or []) | ({"cars": cars} if cars else {})


def is_given(context: typer.Context, name: str) -> bool:
    """Return True if the user gave the option `name`, even if with its default value."""
    return getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"


def save_result(result: Any, out: Path | None, format: str, save: Callable[..., Path] | None = None) -> Path:
    """Save a result in the folder `out`, and return the path of its report. `save` replaces `sumo_vtg.save`.

    If `out` turns out to hold another study, the result is saved in a free folder so that it is not lost, and an
    `InputError` says where.
    """
    try:
        return (save or sumo_vtg.save)(result, out, format=format)
    except OtherStudyError as error:
        raise InputError(f"{error} This result is in {sumo_vtg.save(result, format=format).parent}.") from None


@contextmanager
def quiet_stdout() -> Iterator[None]:
    """Send what SUMO or a user's law prints to standard error, so that standard output holds results only."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    except SystemExit as error:  # nothing of ours exits in here
        raise RunError(f"Your code ended the command early. {describe_error(error)}") from error
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def resumable() -> Iterator[None]:
    """On Ctrl-C, tell the user that the same command resumes the work, and exit with status 130."""
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. Finished runs are stored, and the same command resumes.", file=sys.stderr)
        raise typer.Exit(130) from None


def output_width(stream: TextIO) -> int:
    """Return the number of characters at which to wrap text for a stream: `WIDTH`, or less in a narrow terminal."""
    return min(shutil.get_terminal_size().columns, WIDTH) if stream.isatty() else WIDTH


def print_result(
    summary: Any,
    report: Path,
    as_json: bool,
    result: Displayable | None = None,
    lines: Iterable[str] = (),
    commands: Iterable[str] = (),
) -> None:
    """Print a command's result, and then the path of its report.

    With `as_json`, standard output gets only `summary` as JSON, and the path goes to standard error. Otherwise, if
    there is a `result`, its main table and findings are printed, followed by `lines` and `commands`. A line that was
    already shown as a warning is left out. `commands` are not wrapped, so that they can be copied.
    """
    if as_json:
        sys.stdout.write(to_json(summary))
    elif result:
        for table in result.tables:
            if table.rows:
                print(table.cut(_MOST_ROWS, "the report").text(output_width(sys.stdout)), end="\n\n")
        for line in dict.fromkeys([" ".join(result.findings), *lines]):
            if line and not any(warning.endswith(line) for warning in SHOWN_WARNINGS):
                print(textwrap.fill(line, output_width(sys.stdout), break_long_words=False, break_on_hyphens=False))
        sys.stdout.writelines(f"{command}\n" for command in commands)
    print(f"Report: {report}", file=sys.stderr if as_json else sys.stdout)
