"""Running tasks on a Dask cluster.

Dask would hand a task to any worker. So each worker is checked as it joins, and is then sent its tasks by name.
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

from sumo_vtg.common.versions import code_in_memory, describe, versions
from sumo_vtg.errors import InputError, ResultWarning, RunError
from sumo_vtg.sweeps.executors import Executor, pickled
from sumo_vtg.sweeps.job import Job, Outcome
from sumo_vtg.sweeps.plan import Task
from sumo_vtg.sweeps.worker import WorkerPool

_LOOK_EVERY = 1.0  # s
_MOST_LOSSES = 5
"""A run that has been under this many dying workers is taken for the cause."""

_SWEEPS: dict[str, tuple[bytes, WorkerPool]] = {}
"""On a worker: each sweep's job, and the processes that run it."""


def _environment() -> dict[str, str]:
    return {**versions(), "python": "{}.{}".format(*sys.version_info)}


def _workers_environment() -> dict[str, str]:
    return {**_environment(), "code": code_in_memory() or "changed since the worker started"}


def _receive(sweep: str, job: bytes) -> None:
    _SWEEPS.setdefault(sweep, (job, WorkerPool()))


def _perform(sweep: str, task: Task, time_limit: float) -> Outcome:
    if sweep not in _SWEEPS:  # a new worker at an old one's address
        return Outcome(is_lost=True)
    job, pool = _SWEEPS[sweep]
    return pool.perform(job, task, time_limit)


def _dismiss(sweep: str) -> None:
    if sweep in _SWEEPS:
        _SWEEPS.pop(sweep)[1].close()


class _Dispatcher:
    def __init__(self, client: Any, job: Job, time_limit: float) -> None:
        self._client, self._job, self._time_limit = client, pickled(job), time_limit
        self._sweep, self._expected = uuid4().hex, _environment()
        self._threads: dict[str, int] = {}
        """Of the workers that may have work, by address."""
        self._refused: dict[str, str] = {}
        self._looked, self._is_waiting = 0.0, False

    def _admit(self, present: dict[str, int]) -> None:
        if not (new := sorted(present.keys() - self._threads.keys() - self._refused.keys())):
            return
        found = self._client.run(_workers_environment, workers=new, on_error="return")
        if fitting := [address for address in found if found[address] == self._expected]:
            found |= self._client.run(_receive, self._sweep, self._job, workers=fitting, on_error="return")
        for address, answer in found.items():
            if answer is None:
                self._threads[address] = present[address]
            elif not isinstance(answer, OSError):  # or it has just left
                has = describe(answer) if isinstance(answer, dict) else f"another sumo-vtg or none ({answer})"
                self._refused[address] = f"The worker at {address} has {has}, and this is {describe(self._expected)}."
                warnings.warn(f"{self._refused[address]} It gets no work.", ResultWarning, 2)

    def look(self) -> None:
        """See which workers have come and gone."""
        try:
            present = self._client.nthreads()
            self._threads = {address: count for address, count in self._threads.items() if address in present}
            self._refused = {address: why for address, why in self._refused.items() if address in present}
            self._admit(present)
        except Exception as error:
            raise RunError(f"The Dask scheduler was lost ({error}). The same command resumes.") from None
        if not (self._threads or self._is_waiting):
            print("Waiting for a worker to join the cluster.", file=sys.stderr)
        self._looked, self._is_waiting = time.monotonic(), not self._threads

    def require_a_fitting_worker(self) -> None:
        if self._refused and not self._threads:
            raise InputError(f"No worker fits. {next(iter(self._refused.values()))} Install the same on both.")

    def execute(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome]]:
        waiting, losses = deque(tasks), Counter[str]()
        flying: dict[Any, tuple[Task, str]] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while waiting or flying:
                if time.monotonic() - self._looked > _LOOK_EVERY:
                    self.look()
                for future in [future for future, (_, at) in flying.items() if at not in self._threads]:
                    finished.put(future)
                for address in self._free_places(Counter(at for _, at in flying.values()))[: len(waiting)]:
                    task = waiting.popleft()
                    future = self._client.submit(
                        _perform, self._sweep, task, self._time_limit, workers=[address], pure=False
                    )
                    future.add_done_callback(finished.put)
                    flying[future] = task, address
                for future in filter(flying.__contains__, _drain(finished)):
                    task, address = flying.pop(future)
                    if not (outcome := self._outcome(future, address)).is_lost:
                        yield task, outcome
                    elif losses[task.key] < _MOST_LOSSES:
                        losses[task.key] += 1
                        waiting.append(task)
                    else:
                        yield (
                            task,
                            Outcome(error=f"The cluster lost this run {_MOST_LOSSES + 1} times. {outcome.error}"),
                        )
        finally:
            if self._client.status == "running":
                self._client.cancel(list(flying))

    def _free_places(self, busy: Counter[str]) -> list[str]:
        """A worker gets a task for each thread, and as many again to start on. The idlest come first."""
        places = [(n / count, at) for at, count in self._threads.items() for n in range(busy[at], 2 * count)]
        return [address for _, address in sorted(places)]

    def _outcome(self, future: Any, address: str) -> Outcome:
        try:
            # A result that has died with its worker would be waited for without end.
            outcome = future.result(timeout=30 if future.done() and address in self._threads else 0.01)
        except Exception as error:
            outcome = Outcome(error=f"{type(error).__name__}: {error}", is_lost=True)
        if outcome.is_lost:
            self._threads.pop(address, None)  # it is checked anew
            future.cancel()
        return outcome

    def close(self) -> None:
        if self._client.status == "running" and self._threads:
            with suppress(OSError):
                self._client.run(_dismiss, self._sweep, workers=list(self._threads), on_error="ignore")


def _drain(items: queue.SimpleQueue[Any]) -> Iterator[Any]:
    with suppress(queue.Empty):
        yield items.get(timeout=_LOOK_EVERY)
        while True:
            yield items.get_nowait()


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
        dispatcher = _Dispatcher(client, job, time_limit)
        stack.callback(dispatcher.close)
        dispatcher.look()
        dispatcher.require_a_fitting_worker()
        yield dispatcher.execute
