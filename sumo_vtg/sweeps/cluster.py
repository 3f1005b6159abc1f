"""Runs a sweep's tasks on a Dask cluster.

Left to itself, Dask would hand a task to any worker, even one with other code or another SUMO. So each worker is
checked as it joins, and each task is sent to a checked worker by its address.
"""

import queue
import sys
import time
import warnings
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from uuid import uuid4

from sumo_vtg.common.user_code import pickled
from sumo_vtg.common.versions import code_in_memory, describe, versions
from sumo_vtg.errors import InputError, ResultWarning, RunError
from sumo_vtg.sweeps.executors import Executor
from sumo_vtg.sweeps.job import Job, Outcome
from sumo_vtg.sweeps.plan import Task
from sumo_vtg.sweeps.worker import WorkerPool

_POLL_INTERVAL = 1.0  # s; how often the scheduler is asked which workers it has
_MAX_RETRIES = 5
"""How often a run is tried again after its worker was lost. Beyond that, the run is taken to be the cause."""

_SWEEPS: dict[str, tuple[bytes, WorkerPool]] = {}
"""Each sweep's pickled job and the processes that run it, by the sweep's id. It is filled only on Dask workers."""


def _environment() -> dict[str, str]:
    """Return the versions and the code's fingerprint, which a worker must share with the process that sweeps."""
    return {**versions(), "python": "{}.{}".format(*sys.version_info)}


def _workers_environment() -> dict[str, str]:
    """On a Dask worker, return its environment, with the code that it has loaded in place of the code on its disk."""
    return {**_environment(), "code": code_in_memory() or "changed since the worker started"}


def _open_sweep(sweep: str, job: bytes) -> None:
    """On a Dask worker, keep a sweep's pickled job and make a pool of processes for it."""
    _SWEEPS.setdefault(sweep, (job, WorkerPool()))


def _perform(sweep: str, task: Task, time_limit: float) -> Outcome:
    """On a Dask worker, run one task of a sweep in a child process."""
    if sweep not in _SWEEPS:  # a new worker at an old one's address
        return Outcome(is_lost=True)
    job, pool = _SWEEPS[sweep]
    return pool.perform(job, task, time_limit)


def _close_sweep(sweep: str) -> None:
    """On a Dask worker, forget a sweep and end its processes."""
    if sweep in _SWEEPS:
        _SWEEPS.pop(sweep)[1].close()


class _Dispatcher:
    """Sends one sweep's tasks to the Dask workers whose environment matches ours, and retries tasks that are lost."""

    def __init__(self, client: Any, job: Job, time_limit: float) -> None:
        self._client, self._job, self._time_limit = client, pickled(job), time_limit
        self._sweep, self._expected = uuid4().hex, _environment()
        self._threads: dict[str, int] = {}
        """The number of threads of each accepted worker, by its address."""
        self._refused: dict[str, str] = {}
        """The reason why each refused worker gets no work, by its address."""
        self._refreshed_at, self._is_waiting = 0.0, False

    def _check_new_workers(self, present: dict[str, int]) -> None:
        """Send the job to each new worker whose environment matches ours, and refuse the others with a warning.

        `present` holds the number of threads of every worker in the cluster, by its address.
        """
        if not (new := sorted(present.keys() - self._threads.keys() - self._refused.keys())):
            return
        found = self._client.run(_workers_environment, workers=new, on_error="return")
        if matching := [address for address in found if found[address] == self._expected]:
            found |= self._client.run(_open_sweep, self._sweep, self._job, workers=matching, on_error="return")
        for address, answer in found.items():
            if answer is None:  # `_open_sweep` has succeeded
                self._threads[address] = present[address]
            elif not isinstance(answer, OSError):  # an OSError means that the worker has just left
                has = describe(answer) if isinstance(answer, dict) else f"another sumo-vtg or none ({answer})"
                self._refused[address] = f"The worker at {address} has {has}, and this is {describe(self._expected)}."
                warnings.warn(f"{self._refused[address]} It gets no work.", ResultWarning, 2)

    def refresh_workers(self) -> None:
        """Ask the scheduler for its workers, forget those that have left, and check those that have joined."""
        try:
            present = self._client.nthreads()
            self._threads = {address: count for address, count in self._threads.items() if address in present}
            self._refused = {address: why for address, why in self._refused.items() if address in present}
            self._check_new_workers(present)
        except Exception as error:
            raise RunError(f"The Dask scheduler was lost ({error}). The same command resumes.") from None
        if not (self._threads or self._is_waiting):
            print("Waiting for a worker to join the cluster.", file=sys.stderr)
        self._refreshed_at, self._is_waiting = time.monotonic(), not self._threads

    def require_a_matching_worker(self) -> None:
        """Raise `InputError` if the cluster has workers and all were refused. An empty cluster is waited for."""
        if self._refused and not self._threads:
            raise InputError(f"No worker fits. {next(iter(self._refused.values()))} Install the same on both.")

    def execute(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome]]:
        """Run the tasks, and yield each with its outcome as it finishes. A lost task goes back into the queue."""
        waiting, losses = deque(tasks), Counter[str]()
        in_flight: dict[Any, tuple[Task, str]] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while waiting or in_flight:
                if time.monotonic() - self._refreshed_at > _POLL_INTERVAL:
                    self.refresh_workers()
                # A task whose worker has left would never finish, so it is collected now.
                for future in [future for future, (_, at) in in_flight.items() if at not in self._threads]:
                    finished.put(future)
                for address in self._free_slots(Counter(at for _, at in in_flight.values()))[: len(waiting)]:
                    task = waiting.popleft()
                    future = self._client.submit(
                        _perform, self._sweep, task, self._time_limit, workers=[address], pure=False
                    )
                    future.add_done_callback(finished.put)
                    in_flight[future] = task, address
                for future in filter(in_flight.__contains__, _drain(finished)):
                    task, address = in_flight.pop(future)
                    if not (outcome := self._outcome(future, address)).is_lost:
                        yield task, outcome
                    elif losses[task.key] < _MAX_RETRIES:
                        losses[task.key] += 1
                        waiting.append(task)
                    else:
                        yield (
                            task,
                            Outcome(error=f"The cluster lost this run {_MAX_RETRIES + 1} times. {outcome.error}"),
                        )
        finally:
            if self._client.status == "running":
                self._client.cancel(list(in_flight))

    def _free_slots(self, busy: Counter[str]) -> list[str]:
        """Return a worker's address once for each further task that it can take, with the least busy workers first.

        A worker takes two tasks per thread: one to run, and one to start on next. `busy` counts those that it has.
        """
        slots = [(n / count, at) for at, count in self._threads.items() for n in range(busy[at], 2 * count)]
        return [address for _, address in sorted(slots)]

    def _outcome(self, future: Any, address: str) -> Outcome:
        """Fetch a task's outcome. If that fails, the outcome is marked as lost."""
        try:
            # A result that has died with its worker would be waited for without end.
            outcome = future.result(timeout=30 if future.done() and address in self._threads else 0.01)
        except Exception as error:
            outcome = Outcome(error=f"{type(error).__name__}: {error}", is_lost=True)
        if outcome.is_lost:
            self._threads.pop(address, None)  # so that the worker is checked again before it gets more work
            future.cancel()
        return outcome

    def close(self) -> None:
        """End this sweep's processes on all accepted workers. The workers themselves keep running."""
        if self._client.status == "running" and self._threads:
            with suppress(OSError):
                self._client.run(_close_sweep, self._sweep, workers=list(self._threads), on_error="ignore")


def _drain(items: queue.SimpleQueue[Any]) -> Iterator[Any]:
    """Wait up to `_POLL_INTERVAL` for an item, and then yield all that the queue holds."""
    with suppress(queue.Empty):
        yield items.get(timeout=_POLL_INTERVAL)
        while True:
            yield items.get_nowait()


@contextmanager
def cluster(job: Job, scheduler: Any, time_limit: float) -> Iterator[Executor]:
    """Yield an executor that runs the job's tasks on a Dask cluster.

    `scheduler` is an address or a `distributed.Client`. `time_limit` is the wall-clock time in s that one run may take.
    """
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
        dispatcher = _Dispatcher(client, job, time_limit)
        stack.callback(dispatcher.close)
        dispatcher.refresh_workers()
        dispatcher.require_a_matching_worker()
        yield dispatcher.execute
