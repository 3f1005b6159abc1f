"""Options and output that the commands share."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import sumo_vtg
from sumo_vtg.common.files import to_json
from sumo_vtg.common.manifest import OtherStudyError
from sumo_vtg.errors import InputError

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The result folder. [default: under results/]")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeatable.")]
Law = Annotated[str | None, typer.Option(help="A built-in law, a variant, or file.py:Name. [default: vtg]")]
Cars = Annotated[str | None, typer.Option(metavar="A,B", help="Car presets, or TOML files from calibrate.")]
Seed = Annotated[int, typer.Option(min=0, help="The random seed.")]
Start = Annotated[float | None, typer.Option(help="From this time on the file's clock, in s.")]
End = Annotated[float | None, typer.Option(help="Up to this time on the file's clock, in s.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Worker processes. [default: one per core]")]

SAID: set[str] = set()
"""The warnings that have been shown."""


def changes(assignments: list[str] | None, cars: str | None = None) -> dict[str, Any]:
    from sumo_vtg.settings.loading import parse_changes

    return parse_changes(assignments or []) | ({"cars": cars} if cars else {})


def is_given(context: typer.Context, name: str) -> bool:
    return getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"


def keep(result: Any, out: Path | None) -> Path:
    """Save a result, elsewhere if `out` turns out to be taken. Returns the report's path."""
    try:
        return sumo_vtg.save(result, out)
    except OtherStudyError as error:
        raise InputError(f"{error} This result is in {sumo_vtg.save(result).parent}.") from None


@contextmanager
def quiet_stdout() -> Iterator[None]:
    """Send what SUMO or a user's law prints to standard error, so that standard output holds results only."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. Finished runs are stored, and the same command resumes.", file=sys.stderr)
        raise typer.Exit(130) from None


def print_table(rows: Iterable[Mapping[str, Any]], columns: Sequence[str] | None = None) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from sumo_vtg.reports.page import cell

    rows = list(rows)
    if rows:
        columns = columns or list(rows[0])
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for name in columns:
            table.add_column(Text(name.replace("_", " ")), overflow="fold")
        for row in rows:
            table.add_row(*(Text(cell(row.get(name))) for name in columns))
        Console(width=None if sys.stdout.isatty() else 160).print(table)


def finish(
    summary: Any,
    report: Path,
    as_json: bool,
    rows: Iterable[Mapping[str, Any]] = (),
    columns: Sequence[str] | None = None,
    lines: Iterable[str] = (),
) -> None:
    """Print the summary as JSON, or else a table and some lines; then say where the report is."""
    if as_json:
        sys.stdout.write(to_json(summary))
    else:
        print_table(rows, columns)
        for line in filter(None, lines):
            print(line)
    print(f"Report: {report}", file=sys.stderr if as_json else sys.stdout)
