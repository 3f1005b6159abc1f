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

Submit = Callable[..., Callable[[], Any]]
"""Takes a function and its arguments, and returns a function that waits for the answer. It takes one at a time."""

in_foreground: Submit = partial


def _serve(pipe: Connection, other_end: Connection) -> None:
    """Run the functions that come through the pipe, in the second process.

    At an error or a warning it ends silently. The first process then does that work itself, and reports the problem.
    """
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


def _submit(pipe: Connection, function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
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
def second_process() -> Iterator[Submit]:
    """Yield a `Submit` that works in a second process.

    It works in this one if there is a single core, or if Matplotlib is loaded: a law's file may go on to style it.
    """
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2 or "matplotlib" in sys.modules:
        yield in_foreground
        return
    import sumo_vtg.common.compiled  # noqa: F401  # both processes need Numba

    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, ours), daemon=True)
    with theirs, suppress(OSError):  # with no process to spare, sending fails
        process.start()
    try:
        yield partial(_submit, ours)
    finally:
        ours.close()
        if process.pid:
            process.kill()
            process.join()
