"""The search for the manoeuvre that brings a follower closest to the car ahead.

It is an evolution: it makes manoeuvres up, and then changes the best ones at random. The least gap alone would lead it
to low speeds, where every law is close. So it also keeps the closest manoeuvre for each band of the follower's speed.
"""

from collections.abc import Callable, Iterable, Sequence
from random import Random
from typing import NamedTuple

from sumo_vtg.search.manoeuvres import Bounds, Manoeuvre
from sumo_vtg.search.tries import ManoeuvreRunner

_GENERATION = 125  # manoeuvres
_MADE_UP_SHARE = 0.4  # of the tries
_BEST_KEPT = 8
_SIMPLICITY_COST = 0.02  # m; a simpler manoeuvre may leave so much more gap


class Approach(NamedTuple):
    """A manoeuvre, with the least gap in m that it has led to, and when that was in s."""

    gap: float
    time: float
    manoeuvre: Manoeuvre


def _closest_of_each(runner: ManoeuvreRunner, manoeuvres: Sequence[Manoeuvre], bounds: Bounds) -> list[Approach]:
    gaps, times = runner.drive(manoeuvres, bounds)
    return [Approach(gaps.item(i, x), times.item(i, x), manoeuvres[i]) for i, x in enumerate(gaps.argmin(axis=1))]


class Search:
    """One search, within one set of bounds. It first tries the `hints`, such as another search's results."""

    def __init__(
        self, runner: ManoeuvreRunner, bounds: Bounds, random: Random, hints: Iterable[Manoeuvre] = ()
    ) -> None:
        self.bounds, self.tries = bounds, 0
        self._runner, self._random = runner, random
        self._waiting = list(dict.fromkeys([*(bounds.fit(*hint) for hint in hints), *bounds.plain_stops()]))
        self._best: list[Approach] = []
        self._by_band: dict[int, Approach] = {}

    @property
    def closest(self) -> Approach:
        return self._best[0]

    @property
    def has_crashed(self) -> bool:
        return bool(self._best) and self.closest.gap <= 0

    def adopt(self, approach: Approach) -> None:
        """Count a manoeuvre within these bounds that was found elsewhere."""
        self._best = sorted([approach, *self._best])

    def hints_for(self, decel: float) -> list[Manoeuvre]:
        """Return the manoeuvres that are kept, with their full braking changed to `decel` in m/s²."""
        kept, full = (each.manoeuvre for each in (*self._best, *self._by_band.values())), -self.bounds.decel
        return [
            Manoeuvre(speed, tuple((t, -decel if a == full < 0 else a) for t, a in phases)) for speed, phases in kept
        ]

    def run(self, tries: int, advance: Callable[[int], None], stops_at_crash: bool = False) -> None:
        """Try so many more manoeuvres. `advance` is told the number in each generation."""
        made_up_until, end = self.tries + _MADE_UP_SHARE * tries, self.tries + tries
        size = min(max(tries // 8, 10), _GENERATION)
        while self.tries < end and not (stops_at_crash and self.has_crashed):
            numbers = range(self.tries, min(self.tries + size, end))
            self._try([self._propose(is_made_up=number < made_up_until or not self._best) for number in numbers])
            advance(len(numbers))

    def _propose(self, is_made_up: bool) -> Manoeuvre:
        random = self._random
        if self._waiting:
            return self._waiting.pop(0)
        if is_made_up:
            return self.bounds.made_up(random)
        parent = random.choice(random.choice((self._best, list(self._by_band.values()))))
        child = self.bounds.changed(parent.manoeuvre, parent.time, random)
        return self.bounds.changed(child, self.bounds.duration, random) if random.random() < 0.3 else child

    def _try(self, manoeuvres: Sequence[Manoeuvre]) -> None:
        gaps, times = self._runner.drive(manoeuvres, self.bounds)
        self.tries += len(manoeuvres)

        def approach(row: int, band: int) -> Approach:
            return Approach(gaps.item(row, band), times.item(row, band), manoeuvres[row])

        for band, row in enumerate(gaps.argmin(axis=0).tolist()):
            if gaps[row, band] < (self._by_band[band].gap if band in self._by_band else float("inf")):
                self._by_band[band] = approach(row, band)
        # Of the manoeuvres that give the same gap, the one with the fewest phases is kept.
        found = [*self._best, *map(approach, range(len(manoeuvres)), gaps.argmin(axis=1).tolist())]
        by_gap = {round(x.gap, 6): x for x in sorted(found, key=lambda x: -len(x.manoeuvre.phases))}
        self._best = sorted(by_gap.values())[:_BEST_KEPT]


def simplified(runner: ManoeuvreRunner, bounds: Bounds, worst: Approach) -> Approach:
    """Return the simplest manoeuvre that can be reached from `worst` and comes about as close. A crash stays one."""
    allowed = worst.gap + _SIMPLICITY_COST if worst.gap > 0 else min(worst.gap + _SIMPLICITY_COST, 0.0)
    candidates = [worst.manoeuvre, *bounds.plain_stops()]
    while candidates:
        ends = (x for x in _closest_of_each(runner, candidates, bounds) if x.gap <= allowed)
        # What the leader does after the least gap cannot matter, so it is left out.
        short = [x._replace(manoeuvre=bounds.shortened(x.manoeuvre, x.time + 0.1)) for x in ends]
        best = min(short, key=lambda x: (bounds.complexity(x.manoeuvre), x.gap), default=worst)
        if candidates[0] is not worst.manoeuvre and bounds.complexity(best.manoeuvre) >= bounds.complexity(
            worst.manoeuvre
        ):
            break
        worst = best
        candidates = [x for x in dict.fromkeys(bounds.simpler(worst.manoeuvre)) if x != worst.manoeuvre]
    return worst
