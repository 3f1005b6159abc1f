"""The child processes that carry out a sweep's runs.

libsumo holds one simulation per process, and a crash or a hang must cost one run only. So every thread that runs tasks,
ours or Dask's, owns a child process. The child starts once, and is replaced if it dies.

The child runs this module as a script. It reads pickled requests from its standard input, and writes pickled outcomes
to its standard output.
"""

import ctypes
import gc
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import IO, Any

import psutil

from sumo_vtg.errors import USER_ERRORS
from sumo_vtg.sweeps.job import Outcome
from sumo_vtg.sweeps.plan import Task

_SINGLE_THREAD_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_REMOVE_FOLDER = "import shutil, sys; shutil.rmtree(sys.argv[1], ignore_errors=True)"
_PR_SET_PDEATHSIG = 1


def _kill_process_tree(pid: int) -> None:
    """Kill a worker process and all its descendants, such as the SUMO that it may have started."""
    with suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in [*parent.children(recursive=True), parent]:
            with suppress(psutil.Error):
                process.kill()


class Worker:
    """The parent's handle on one child process, which runs one task at a time and is started when it is needed.

    `folders` are added to the child's import path.
    """

    def __init__(self, folders: Sequence[str]) -> None:
        self._folders = folders
        self._process: subprocess.Popen[bytes] | None = None
        self._job: bytes | None = None
        self._scratch = ""
        self._timed_out = self._closed = False
        self._lock = threading.Lock()

    def _start(self) -> subprocess.Popen[bytes]:
        """Start a child process, with a new temporary folder and in a process group of its own."""
        self._scratch, self._job = tempfile.mkdtemp(prefix="sumo-vtg-"), None
        command = [sys.executable, "-P", "-m", __name__, self._scratch, *self._folders]
        environment = {**_SINGLE_THREAD_ENVIRONMENT, **os.environ}
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
        )

    def perform(self, job: bytes, task: Task, time_limit: float) -> Outcome:
        """Run one task of a pickled `Job` in the child, and wait for its outcome.

        The job is sent only if the child does not have it yet. If the child dies, or is killed for taking more than
        `time_limit` seconds, the outcome holds an error and the next task gets a new child.
        """
        with self._lock:
            if self._closed:
                return Outcome(error="The sweep was stopped.")
            if self._process and self._process.poll() is not None:  # it died while idle
                self._end_process()
            process = self._process = self._process or self._start()
        assert process.stdin and process.stdout
        self._timed_out = False
        timer = threading.Timer(min(time_limit, threading.TIMEOUT_MAX), self._time_out, [process])
        timer.daemon = True
        timer.start()
        try:
            pickle.dump((None if job == self._job else job, task), process.stdin)
            process.stdin.flush()
            self._job = job
            return pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            with self._lock:
                self._end_process()
            if self._timed_out:
                return Outcome(error=f"The run passed the time limit of {time_limit:g} s (--time-limit).")
            code = process.returncode
            how = f"by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"with status {code}"
            return Outcome(error=f"The worker died {how}: SUMO or the law crashed, or it was killed.")
        finally:
            timer.cancel()

    def _time_out(self, process: subprocess.Popen[bytes]) -> None:
        self._timed_out = True
        _kill_process_tree(process.pid)

    def _end_process(self) -> None:
        """Kill the child if it still runs, and clean up its SUMO, its pipes and its temporary folder.

        The caller must hold the lock.
        """
        process, self._process = self._process, None
        if process:
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.05)  # so that a dying process can leave its own status
            if process.poll() is None:
                _kill_process_tree(process.pid)
            if hasattr(os, "killpg"):  # the SUMO of a dead worker is nobody's child, but still in its group
                with suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            for pipe in (process.stdin, process.stdout):
                with suppress(OSError):
                    pipe.close()  # type: ignore[union-attr]
            shutil.rmtree(self._scratch, ignore_errors=True)

    def close(self) -> None:
        """End the child, even in the middle of a run. Any later task gets an error as its outcome."""
        with self._lock:
            self._closed = True
            self._end_process()


class WorkerPool:
    """Keeps one `Worker` for each thread that calls `perform`. `folders` are added to the workers' import path."""

    def __init__(self, folders: Sequence[str] = ()) -> None:
        self._folders = folders
        self._workers: dict[int, Worker] = {}
        self._closed = False

    def perform(self, job: bytes, task: Task, time_limit: float) -> Outcome:
        """Run one task on the calling thread's own worker, and wait for its outcome."""
        worker = self._workers.setdefault(threading.get_ident(), Worker(self._folders))
        if self._closed:
            worker.close()
        return worker.perform(job, task, time_limit)

    def close(self) -> None:
        self._closed = True
        for worker in list(self._workers.values()):
            worker.close()


def _read_requests(requests: IO[bytes], inbox: queue.Queue[Any], scratch: str) -> None:
    """In the child, move the parent's requests into `inbox`.

    Once the parent is gone, end this process, even in the middle of a run.
    """
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            inbox.put(pickle.load(requests))
    _end_orphan(scratch)


def _end_orphan(scratch: str) -> None:
    """In a child whose parent is gone, end any SUMO, remove the temporary folder, and exit.

    A new program takes this one's place to remove the folder. That stops the run, which would go on writing into it.
    """
    sys.setswitchinterval(1e-5)  # or a law that loops in Python would hold up each of the many calls below
    with suppress(psutil.Error):
        for child in psutil.Process().children():
            _kill_process_tree(child.pid)
    if sys.platform == "linux":  # the new program must not be ended by what `_die_with_parent` has arranged
        ctypes.CDLL(None).signal(int(signal.SIGQUIT), ctypes.c_void_p(int(signal.SIG_IGN)))
        signal.alarm(0)
    with suppress(OSError):
        os.execv(sys.executable, [sys.executable, "-IS", "-c", _REMOVE_FOLDER, scratch])
    os._exit(1)


def _die_with_parent() -> None:
    """On Linux, have the kernel end this process soon after its parent, even if C code keeps Python from running."""
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        # A handler gets its signal's number, 3, so `alarm` leaves `_end_orphan` three seconds.
        libc.signal(int(signal.SIGQUIT), libc.alarm)
        libc.prctl(_PR_SET_PDEATHSIG, int(signal.SIGQUIT))


def _serve(scratch: str) -> None:
    """Run the child's main loop, which performs each task that the parent sends and replies with its outcome.

    A request is a pickled job and a task. The job is None if it is the same as before.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    _die_with_parent()
    tempfile.tempdir = scratch  # so that what a law unpacks is removed too, even if this process is killed
    replies, requests = os.fdopen(os.dup(1), "wb"), os.fdopen(os.dup(0), "rb")
    os.dup2(2, 1)  # what SUMO or a law prints must not get among the replies
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    inbox: queue.Queue[Any] = queue.Queue()
    threading.Thread(target=_read_requests, args=(requests, inbox, scratch), daemon=True).start()
    gc.set_threshold(200_000)  # imports and steps make many objects, and little garbage
    pickled, job = b"", None
    while True:
        new_job, task = inbox.get()
        if new_job:
            pickled, job = new_job, None
        try:
            job = job or pickle.loads(pickled)
        except USER_ERRORS as error:
            outcome = Outcome(error=f"The worker cannot load the law: {type(error).__name__}: {error}")
        else:
            outcome = job.perform(task, scratch)
        try:
            sys.stdout.flush()
            pickle.dump(outcome, replies)
            replies.flush()
        except BrokenPipeError:
            _end_orphan(scratch)


if __name__ == "__main__":
    sys.path += sys.argv[2:]
    _serve(sys.argv[1])
