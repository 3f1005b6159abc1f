"""Runs a sweep's tasks on this machine's cores."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from sumo_vtg.common.user_code import pickled
from sumo_vtg.errors import RunError
from sumo_vtg.sweeps.job import Outcome, Work
from sumo_vtg.sweeps.plan import Task
from sumo_vtg.sweeps.worker import WorkerPool

_MOST_JOBS = 1024
Executor = Callable[[Iterable[Task]], Iterator[tuple[Task, Outcome]]]
"""A function that runs tasks, and yields each with its outcome in the order in which they finish."""


def core_count() -> int:
    """Return the number of cores that this process may use, given its CPU affinity and any container's quota."""
    import joblib

    return joblib.cpu_count()


@contextmanager
def local(job: Work, jobs: int, time_limit: float) -> Iterator[Executor]:
    """Yield an executor that runs the job's tasks in `jobs` worker processes, and end those processes afterwards.

    `time_limit` is the wall-clock time in s that one run may take.
    """
    jobs = min(jobs, _MOST_JOBS)
    # The workers get our import path, because a law may wait until it drives to import one of the user's modules.
    packed, pool = pickled(job), WorkerPool([str(Path(folder).resolve()) for folder in sys.path])

    def execute(tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome]]:
        """Keep only a few tasks in flight, so that memory does not grow with the sweep."""
        waiting, in_flight = iter(tasks), dict[Future[Outcome], Task]()
        while True:
            for task in islice(waiting, 2 * jobs - len(in_flight)):
                in_flight[threads.submit(pool.perform, packed, task, time_limit)] = task
            if not in_flight:
                return
            for future in wait(in_flight, 0.5, FIRST_COMPLETED).done:
                if future.result().is_lost:
                    raise RunError(
                        "The code of sumo-vtg has changed during this sweep, so it stops. Finished runs are stored."
                    )
                yield in_flight.pop(future), future.result()

    with ThreadPoolExecutor(jobs) as threads:
        try:
            yield execute
        finally:
            pool.close()
