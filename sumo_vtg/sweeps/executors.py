"""Where tasks run: on this machine's cores, or on a Dask cluster."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import Any
from uuid import uuid4

import cloudpickle

from sumo_vtg.errors import InputError, RunError
from sumo_vtg.sweeps.job import Job, Outcome
from sumo_vtg.sweeps.plan import Task
from sumo_vtg.sweeps.worker import Crew
from sumo_vtg.versions import versions

Executor = Callable[[Iterable[Task]], Iterator[tuple[Task, Outcome]]]
"""Yields each task with its outcome, as they finish."""

_CREWS: dict[str, Crew] = {}
"""On a Dask worker, by sweep."""


def _pickled(job: Job) -> bytes:
    try:
        return cloudpickle.dumps(job)
    except Exception as error:
        raise InputError(f"The law cannot be sent to workers: {type(error).__name__}: {error}") from error


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _stream(
    tasks: Iterable[Task], submit: Callable[[Task], Any], first_done: Callable[[Any], Any], window: Callable[[], int]
) -> Iterator[tuple[Task, Any]]:
    """Keep only a few tasks in flight, so that memory does not grow with the sweep."""
    waiting, flying = iter(tasks), dict[Any, Task]()
    try:
        while True:
            flying |= {submit(task): task for task in islice(waiting, max(window() - len(flying), 0))}
            if not flying:
                return
            for future in first_done(list(flying)):
                yield flying.pop(future), future
    finally:
        for future in flying:
            future.cancel()


@contextmanager
def local(job: Job, jobs: int, time_limit: float) -> Iterator[Executor]:
    pickled, crew = _pickled(job), Crew()

    def execute(tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome]]:
        stream = _stream(
            tasks,
            lambda task: threads.submit(crew.perform, pickled, task, time_limit),
            lambda futures: wait(futures, 0.5, FIRST_COMPLETED).done,
            lambda: 2 * jobs,
        )
        return ((task, future.result()) for task, future in stream)

    with ThreadPoolExecutor(jobs) as threads:
        try:
            yield execute
        finally:
            crew.close()


def _environment() -> dict[str, str]:
    return {**versions(), "python": "{}.{}".format(*sys.version_info)}


def _perform_remotely(sweep: str, job: bytes, task: Task, time_limit: float, expected: dict[str, str]) -> Outcome:
    if (found := _environment()) != expected:  # a worker that joined after the first check
        return Outcome(error=f"A worker has {found}, but this machine has {expected}.")
    return _CREWS.setdefault(sweep, Crew()).perform(job, task, time_limit)


def _dismiss(sweep: str) -> None:
    if crew := _CREWS.pop(sweep, None):
        crew.close()


def _check_workers(client: Any) -> None:
    for address, found in client.run(_environment, on_error="return").items():
        if found != _environment():
            raise InputError(f"The worker at {address} has {found}, but this machine has {_environment()}.")


@contextmanager
def cluster(job: Job, scheduler: Any, time_limit: float) -> Iterator[Executor]:
    """`scheduler` is an address or a `distributed.Client`."""
    try:
        import distributed
    except ImportError:
        raise InputError('A cluster needs the extra "cluster": pip install ".[cluster]" in the checkout.') from None
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(distributed.Client(scheduler, timeout=10, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None
        _check_workers(client)
        sweep = uuid4().hex
        # A task, unlike scattered data, is computed again if the worker that holds it dies.
        shared = client.submit(bytes, _pickled(job), key=f"job-{sweep}")

        def outcome(future: Any) -> Outcome:
            try:
                return future.result()
            except Exception as error:
                if client.status != "running":
                    raise RunError("The Dask scheduler was lost. The same command resumes.") from None
                return Outcome(error=f"The cluster lost this run: {type(error).__name__}: {error}")

        def first_done(futures: list[Any]) -> list[Any]:
            with suppress(TimeoutError, distributed.client.CancelledError):
                distributed.wait(futures, timeout=2, return_when="FIRST_COMPLETED")
            return [future for future in futures if future.done()]

        def execute(tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome]]:
            stream = _stream(
                tasks,
                lambda task: client.submit(
                    _perform_remotely, sweep, shared, task, time_limit, _environment(), pure=False
                ),
                first_done,
                lambda: 4096,
            )
            return ((task, outcome(future)) for task, future in stream)

        try:
            yield execute
        finally:
            if client.status == "running":
                client.run(_dismiss, sweep, on_error="ignore")
