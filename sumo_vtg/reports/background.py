"""A second process for a run's report. It imports SciPy and Matplotlib while SUMO runs."""

import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

Begin = Callable[..., Callable[[], Any]]
"""Takes a function and its arguments, and returns one that waits for the answer. One call at a time."""

here: Begin = partial


def _serve(pipe: Connection, other_end: Connection) -> None:
    """It ends at an error or a warning, and says nothing: the first process then does the work, and meets it there."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    other_end.close()  # so that it ends with the first process
    with suppress(Exception), warnings.catch_warnings(record=True) as caught:
        from sumo_vtg.reports.run_page import warm_up

        warm_up()
        while True:
            answer = pipe.recv()()
            if caught:
                return
            pipe.send(answer)


def _there(pipe: Connection, function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    def wait() -> Any:
        with suppress(EOFError, OSError):
            return pipe.recv()
        return call()

    import cloudpickle

    call = partial(function, *arguments)
    with suppress(OSError):
        pipe.send_bytes(cloudpickle.dumps(call))
        return wait
    return call


@contextmanager
def second_process() -> Iterator[Begin]:
    """Not with a single core, nor once Matplotlib is loaded: a law's file may go on to style it."""
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2 or "matplotlib" in sys.modules:
        yield here
        return
    import sumo_vtg.common.compiled  # noqa: F401  # both processes need Numba

    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, ours), daemon=True)
    with theirs, suppress(OSError):  # with no process to spare, sending fails
        process.start()
    try:
        yield partial(_there, ours)
    finally:
        ours.close()
        if process.pid:
            process.kill()
            process.join()
