"""Progress bars, which are drawn on standard error."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

_SHOW_AFTER = 3.0  # s; `progress_if_slow` shows no bar for a loop that ends sooner
Item = TypeVar("Item")


@contextmanager
def progress_bar(title: str, total: int | None, show: bool, done: int = 0) -> Iterator[Callable[..., None]]:
    """Show a bar that starts at `done` of `total`, and yield a function that advances it by a count, by default 1.

    `total` is None if it is not known. If `show` is false, nothing is drawn.
    """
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
    """Yield the items, and if `show` is true count them on a progress bar.

    With a large `total`, the bar is advanced in batches so that it does not slow the loop down.
    """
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


def progress_if_slow(steps: range, show: bool, may_end_early: bool = False) -> Iterable[int]:
    """Iterate over the steps, and if `show` is true add a progress bar once they have taken a few seconds.

    With `may_end_early`, the number of steps is only an upper limit, so the bar shows no total.
    """
    return _once_slow(steps, may_end_early) if show else steps


def _once_slow(steps: range, may_end_early: bool) -> Iterator[int]:
    deadline, done = time.monotonic() + _SHOW_AFTER, 0
    while done < len(steps) and time.monotonic() < deadline:
        yield from steps[done : done + 20]
        done += 20
    yield from tracked(steps[done:], "Steps", None if may_end_early else len(steps), done < len(steps), done)
