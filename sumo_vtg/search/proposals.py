"""Choosing the candidates of `optimize`, round by round.

The choice depends only on the seed and on what earlier rounds have found. So a search that starts again meets the same
candidates, finds their runs stored, and goes on where it was stopped.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from sumo_vtg.search.candidates import RUNS, VALID, Candidate, Judge, Values
from sumo_vtg.search.goal import Goal

_FINEST_SHARE = 0.002
"""The edge of a cheap check is found to within this share of each range."""
_MOST_PROPOSALS = 10
"""The search ends after so many proposals for each candidate of its budget, even if few could be simulated."""


@contextmanager
def _quiet_optuna() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


class CandidateSearch:
    """Optuna's tree-structured Parzen estimator, and a bisection to the edge of the cheap checks."""

    def __init__(self, goal: Goal, judge: Judge, seeds: Sequence[int], budget: int, at_once: int) -> None:
        self._goal, self._judge, self._seeds, self._budget, self._at_once = goal, judge, seeds, budget, at_once
        self._known: dict[tuple[float, ...], Candidate] = {}
        self._stages = [VALID, *judge.checks, RUNS, *(x for x in goal.requirements if x not in judge.checks)]
        self._distributions: dict[str, BaseDistribution] = {
            key: FloatDistribution(x.low, x.high, x.is_logarithmic, x.step) for key, x in goal.ranges.items()
        }
        startup = min(max(budget // 4, 3), 4 + 3 * len(goal.ranges))
        with _quiet_optuna():
            sampler = optuna.samplers.TPESampler(
                seed=seeds[0], n_startup_trials=startup, multivariate=True, constant_liar=True
            )
            self._study = optuna.create_study(sampler=sampler)

    @property
    def candidates(self) -> list[Candidate]:
        """All that have been judged, in order."""
        return [x for x in self._known.values() if x.failure or x.runs is not None]

    @property
    def simulated(self) -> int:
        return sum(x.runs is not None for x in self._known.values())

    @property
    def best(self) -> Candidate | None:
        """The best candidate that meets all requirements."""
        return min((x for x in self.candidates if not x.failure), key=self.loss, default=None)

    def loss(self, candidate: Candidate) -> float:
        """Return a number that puts candidates in order, the best first.

        Those that meet all requirements come first, by their value. The others follow by how far they have come. The
        estimator uses only this order, and not the size of the numbers.
        """
        if failure := candidate.failure:
            return 1e100 * (
                len(self._stages) - self._stages.index(failure.requirement) + 1 - 1 / (1 + failure.shortfall)
            )
        assert candidate.value is not None
        return -candidate.value if self._goal.maximizes else candidate.value

    def _checked(self, proposals: Sequence[Values]) -> list[Candidate]:
        """Return the candidate for each proposal, after the cheap checks."""
        keys = [tuple(proposal.values()) for proposal in proposals]
        new = {key: Candidate(x) for key, x in zip(keys, proposals, strict=True) if key not in self._known}
        self._judge.check(list(new.values()))
        self._known |= new
        return [self._known[key] for key in keys]

    def _distance(self, first: Candidate, second: Candidate) -> float:
        return max(x.distance(first.values[key], second.values[key]) for key, x in self._goal.ranges.items())

    def _edge(self) -> Candidate | None:
        """Return the last candidate that passes the cheap checks, on the way from the best to the nearest that fails.

        The best settings often lie on such an edge, where the estimator would spend many runs to get close.
        """
        refused = [x for x in self.candidates if x.runs is None]
        if not (refused and (best := self.best)):
            return None
        # Between two candidates that are already as near as can be, there is nothing new.
        far = [x for x in refused if self._distance(best, x) > _FINEST_SHARE]
        if len(far) < len(refused) and len(self._goal.ranges) == 1:
            return None
        inside, outside = best, min(far, key=lambda x: self._distance(best, x), default=best)
        while self._distance(inside, outside) > _FINEST_SHARE:
            values = {key: x.middle(inside.values[key], outside.values[key]) for key, x in self._goal.ranges.items()}
            if values in (inside.values, outside.values):
                break
            (middle,) = self._checked([values])
            inside, outside = (inside, middle) if middle.failure and middle.runs is None else (middle, outside)
        return inside if inside.runs is None else None

    def rounds(self, first: Values | None) -> Iterator[None]:
        """Search until the budget is spent, and yield after each round. `first` is tried first, if there is one."""
        suggested, proposals = [first] if first else [], 0
        while self.simulated < self._budget and proposals < _MOST_PROPOSALS * max(self._budget, 10):
            with _quiet_optuna():
                for values in suggested:
                    self._study.enqueue_trial(values)
                count = min(self._at_once, max(self._budget - self.simulated - 1, 1))  # the last place is an edge's
                trials = [self._study.ask(self._distributions) for _ in range(count)]
            asked = [{key: x.nearest(trial.params[key]) for key, x in self._goal.ranges.items()} for trial in trials]
            candidates, before = self._checked([*suggested, *asked[len(suggested) :]]), self.simulated
            fresh = {id(x): x for x in candidates if not x.failure and x.runs is None}
            self._judge.simulate(list(fresh.values()), self._seeds)
            with _quiet_optuna():
                for trial, candidate in zip(trials, candidates, strict=True):
                    self._study.tell(trial, self.loss(candidate))
            proposals += count
            # An edge uses up a place of the budget, so it is sought after every fourth candidate, and for the last.
            is_due = self.simulated // 4 > before // 4 or not fresh or self.simulated == self._budget - 1
            edge = self._edge() if is_due and self.simulated < self._budget else None
            suggested = [edge.values] if edge else []
            yield
