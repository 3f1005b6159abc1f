"""The command line. Each command parses its options, calls one public function, and prints the result."""

import atexit
import gc
import os
import sys
import textwrap
import warnings
from typing import Annotated, Any, NoReturn

import typer

from sumo_vtg.cli import folders, recordings, searches, simulations, studies
from sumo_vtg.cli.common import SHOWN_WARNINGS, output_width
from sumo_vtg.errors import InputError, ResultWarning, RunError

app = typer.Typer(
    help="Drive ACC vehicles in SUMO by a chosen law, and measure outflow, safety and energy.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    simulations.run,
    simulations.sweep,
    simulations.report,
    folders.play,
    folders.compare,
    folders.repeat,
    simulations.animate,
    recordings.analyze,
    recordings.replay,
    recordings.calibrate,
    recordings.tune,
    recordings.detectors,
    studies.stability,
    studies.assess,
    searches.worst_case,
    searches.optimize,
    studies.reproduce,
    studies.demo,
):
    app.command()(_command)


def _print_version(is_requested: bool) -> None:
    """Handle `--version`: print the versions of sumo-vtg and SUMO and the default back end, and exit."""
    if is_requested:
        from sumo_vtg.common.versions import versions
        from sumo_vtg.sumo.launch import default_backend

        backend = default_backend()
        remark = "" if backend == "libsumo" else " (libsumo is not available)"
        print(f"sumo-vtg {versions()['sumo_vtg']}, SUMO {versions()['sumo']}, back end {backend}{remark}")
        raise typer.Exit


# This callback exists only to declare the options that come before a command's name.
@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show versions and back end.")
    ] = False,
) -> None:
    pass


def _print_to_stderr(text: str) -> None:
    """Print a message to standard error. It is wrapped in a terminal, but stays on one line in a log."""
    if sys.stderr.isatty():
        text = textwrap.fill(
            text,
            output_width(sys.stderr),
            subsequent_indent="  ",
            break_long_words=False,
            break_on_hyphens=False,
            replace_whitespace=False,
        )
    print(text, file=sys.stderr)


def _show_warning(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
    """Print each distinct warning once, without Python's file and line. This replaces `warnings.showwarning`."""
    kind = "Warning" if issubclass(category, ResultWarning) else category.__name__
    if str(message) not in SHOWN_WARNINGS:
        SHOWN_WARNINGS.add(str(message))
        _print_to_stderr(f"{kind}: {message}")


def _fail(message: object, status: int) -> NoReturn:
    _print_to_stderr(f"Error: {message}")
    sys.exit(status)


def main() -> None:
    """Run the `sumo-vtg` command.

    Expected errors are printed without a traceback. The exit status is 2 for bad input, and 1 for a failed run or an
    error of the operating system.
    """
    # A command spends most of its time on imports, which make many objects and little garbage, so collect rarely.
    gc.set_threshold(200_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small, and idle BLAS threads burn CPU time
    atexit.register(gc.freeze)  # spares the collection at exit
    warnings.showwarning = _show_warning
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page may lack characters such as "±"
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="sumo-vtg")
    except InputError as error:
        _fail(error, 2)
    except RunError as error:
        _fail(error, 1)
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        _fail(f"{error.strerror or error}{where}. What was stored is safe, and a sweep resumes from it.", 1)
