"""Progress bars, on standard error."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

_PATIENCE = 3.0  # s
Item = TypeVar("Item")


@contextmanager
def progress_bar(title: str, total: int | None, show: bool, done: int = 0) -> Iterator[Callable[..., None]]:
    """Yield a function that moves the bar on, by one unless it is told more."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        disable=not show,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(title, total=total, completed=done)
        yield lambda count=1: bar.advance(task, count)


def tracked(items: Iterable[Item], title: str, total: int | None, show: bool, done: int = 0) -> Iterator[Item]:
    if not show:
        yield from items
        return
    every, count = max((total or 0) // 500, 1), 0
    with progress_bar(title, total, show, done) as advance:
        for count, item in enumerate(items, 1):
            yield item
            if not count % every:
                advance(every)
        advance(count % every)


def once_slow(steps: range, show: bool, may_end_early: bool = False) -> Iterable[int]:
    """A bar appears only if the steps take some seconds."""
    return _once_slow(steps, may_end_early) if show else steps


def _once_slow(steps: range, may_end_early: bool) -> Iterator[int]:
    patience, done = time.monotonic() + _PATIENCE, 0
    while done < len(steps) and time.monotonic() < patience:
        yield from steps[done : done + 20]
        done += 20
    yield from tracked(steps[done:], "Steps", None if may_end_early else len(steps), done < len(steps), done)
