"""The commands that work on stored results: `play`, `compare` and `repeat`."""

import os
import sys
import webbrowser
from pathlib import Path
from typing import Annotated

import typer

import sumo_vtg
from sumo_vtg.cli.common import (
    FormatOption,
    JobsOption,
    JsonOption,
    OutOption,
    print_result,
    quiet_stdout,
    resumable,
    save_result,
)
from sumo_vtg.common.files import to_json

FolderArgument = Annotated[Path, typer.Argument(metavar="DIR")]


def play(
    folder: FolderArgument,
    other: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="A second run, to play beside it.")] = None,
    opens: Annotated[bool, typer.Option("--open/--no-open", help="Open the page in a browser.")] = True,
    as_json: JsonOption = False,
) -> None:
    """Write player.html, which plays a stored run in a browser, into its folder."""
    page = sumo_vtg.play(folder, other)
    print(to_json({"player": str(page)}) if as_json else f"Player: {page}\n", end="", flush=True)
    # With no display, `webbrowser` would start a text browser in this terminal, which cannot show the page.
    has_display = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys()
    if opens and not (has_display and webbrowser.open(page.resolve().as_uri())):
        print("No browser could be started here. Open that file in one.", file=sys.stderr)


def compare(
    first: FolderArgument,
    second: FolderArgument,
    out: OutOption = None,
    as_json: JsonOption = False,
    format: FormatOption = "png",
) -> None:
    """Set two stored runs, sweeps or assessments side by side: their settings, versions and measures."""
    result = sumo_vtg.compare(first, second)
    print_result(result.summary, save_result(result, out, format), as_json, result, result.notes)


def repeat(
    folder: FolderArgument,
    trust_code: Annotated[
        bool, typer.Option("--trust-code", help="Run the folder's code, such as its law. That can do anything.")
    ] = False,
    jobs: JobsOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    format: FormatOption = "png",
) -> None:
    """Make a stored result again from its folder alone. It exits with 0 if the figures agree, and with 1 if not."""
    with quiet_stdout(), resumable():
        result = sumo_vtg.repeat(folder, trust_code=trust_code, out=out, jobs=jobs, progress=True, format=format)
    print_result(result.summary, result.folder / "report.html", as_json, result, result.notes)
    if not result.agrees:
        raise typer.Exit(1)
