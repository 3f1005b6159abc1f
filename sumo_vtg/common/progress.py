"""Progress bars, on standard error."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

Item = TypeVar("Item")


@contextmanager
def progress_bar(title: str, total: int, show: bool, done: int = 0) -> Iterator[Callable[..., None]]:
    """Yield a function that moves the bar on, by one unless it is told more."""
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


def tracked(items: Iterable[Item], title: str, total: int, show: bool) -> Iterator[Item]:
    if not show:
        yield from items
        return
    every, count = max(total // 500, 1), 0
    with progress_bar(title, total, show) as advance:
        for count, item in enumerate(items, 1):
            yield item
            if not count % every:
                advance(every)
        advance(count % every)
