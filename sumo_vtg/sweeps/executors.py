"""Running tasks on this machine's cores."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import cloudpickle

from sumo_vtg.errors import InputError, RunError
from sumo_vtg.sweeps.job import Outcome, Work
from sumo_vtg.sweeps.plan import Task
from sumo_vtg.sweeps.worker import WorkerPool

Executor = Callable[[Iterable[Task]], Iterator[tuple[Task, Outcome]]]
"""Yields each task with its outcome, as they finish."""


def pickled(job: Work) -> bytes:
    try:
        return cloudpickle.dumps(job)
    except Exception as error:
        raise InputError(f"The law cannot be sent to workers: {type(error).__name__}: {error}") from error


def core_count() -> int:
    """Within this process's affinity and a container's CPU quota."""
    import joblib

    return joblib.cpu_count()


@contextmanager
def local(job: Work, jobs: int, time_limit: float) -> Iterator[Executor]:
    # A law may import a module of the user's only once it drives.
    packed, pool = pickled(job), WorkerPool([str(Path(folder).resolve()) for folder in sys.path])

    def execute(tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome]]:
        """Keep only a few tasks in flight, so that memory does not grow with the sweep."""
        waiting, flying = iter(tasks), dict[Future[Outcome], Task]()
        while True:
            for task in islice(waiting, 2 * jobs - len(flying)):
                flying[threads.submit(pool.perform, packed, task, time_limit)] = task
            if not flying:
                return
            for future in wait(flying, 0.5, FIRST_COMPLETED).done:
                if future.result().is_lost:
                    raise RunError(
                        "The code of sumo-vtg has changed during this sweep, so it stops. Finished runs are stored."
                    )
                yield flying.pop(future), future.result()

    with ThreadPoolExecutor(jobs) as threads:
        try:
            yield execute
        finally:
            pool.close()
