"""Where a run's report is drawn: here, or in a second process that has imported Matplotlib while SUMO ran."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

Drawing = Callable[[Path, dict[str, Any], str, "pd.DataFrame"], Callable[[], Path]]
"""Takes the arguments of `run_page`, and returns a function that finishes the report."""

_MOST_ROWS = 1_000_000  # of trajectories; the second process holds a copy


def _run_page(*arguments: Any) -> Path:
    from sumo_vtg.reports.run_page import run_page

    return run_page(*arguments)


def draw_here(*arguments: Any) -> Callable[[], Path]:
    return partial(_run_page, *arguments)


def _serve(pipe: Connection, other_end: Connection) -> None:
    """It says nothing of an error or a warning: the first process then draws, and meets it there."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    other_end.close()  # so that it ends with the first process
    with suppress(Exception), warnings.catch_warnings(record=True) as caught:
        from sumo_vtg.reports.run_page import rehearse

        rehearse()
        report = _run_page(*pipe.recv())
        if not caught:
            pipe.send(report)


def _draw_there(pipe: Connection, folder: Path, manifest: Any, format: str, table: pd.DataFrame) -> Callable[[], Path]:
    def finish() -> Path:
        with suppress(EOFError, OSError):
            return pipe.recv()
        return here()

    here = draw_here(folder, manifest, format, table)
    with suppress(OSError):
        if len(table) <= _MOST_ROWS:
            pipe.send((folder, manifest, format, table))
            return finish
    return here


@contextmanager
def drawing_aside() -> Iterator[Drawing]:
    """For one report. Not with a single core, nor once Matplotlib is loaded: a law's file may go on to style it."""
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2 or "matplotlib" in sys.modules:
        yield draw_here
        return
    import sumo_vtg.common.compiled  # noqa: F401  # both processes need Numba

    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, ours), daemon=True)
    with theirs, suppress(OSError):  # with no process to spare, sending fails
        process.start()
    try:
        yield partial(_draw_there, ours)
    finally:
        ours.close()
        if process.pid:
            process.kill()
            process.join()
