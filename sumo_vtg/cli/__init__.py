"""The command line. Each command parses, calls one public function, and prints."""

import atexit
import gc
import os
import sys
import textwrap
import warnings
from typing import Annotated, Any, NoReturn

import typer

from sumo_vtg.cli import recordings, simulations, studies
from sumo_vtg.cli.common import SAID, width
from sumo_vtg.errors import InputError, ResultWarning, RunError

app = typer.Typer(
    help="Drive ACC vehicles in SUMO by a chosen law, and measure outflow, safety and energy.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    *(simulations.run, simulations.sweep, simulations.report, simulations.animate),
    *(recordings.analyze, recordings.replay, recordings.calibrate, recordings.tune),
    *(studies.stability, studies.assess, studies.reproduce, studies.demo),
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from sumo_vtg.common.versions import versions
        from sumo_vtg.sumo.launch import default_backend

        backend = default_backend()
        aside = "" if backend == "libsumo" else " (libsumo is not available)"
        print(f"sumo-vtg {versions()['sumo_vtg']}, SUMO {versions()['sumo']}, back end {backend}{aside}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show versions and back end.")
    ] = False,
) -> None:
    pass


def _tell(text: str) -> None:
    """In a log, a message stays on one line."""
    if sys.stderr.isatty():
        text = textwrap.fill(
            text,
            width(sys.stderr),
            subsequent_indent="  ",
            break_long_words=False,
            break_on_hyphens=False,
            replace_whitespace=False,
        )
    print(text, file=sys.stderr)


def _show_warning(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
    kind = "Warning" if issubclass(category, ResultWarning) else category.__name__
    if str(message) not in SAID:
        SAID.add(str(message))
        _tell(f"{kind}: {message}")


def _fail(message: object, status: int) -> NoReturn:
    _tell(f"Error: {message}")
    sys.exit(status)


def main() -> None:
    # A command is mostly imports, which make many objects and little garbage.
    gc.set_threshold(200_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its matrices are small, and idle threads spin
    atexit.register(gc.freeze)
    warnings.showwarning = _show_warning
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page has no "±"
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
