"""Which tasks an assessment is made of."""

from dataclasses import dataclass
from itertools import product

from sumo_vtg.assessment.parts import tasks_of
from sumo_vtg.sweeps.plan import Task


@dataclass(frozen=True)
class AssessPlan:
    laws: list[str]
    parts: list[str]
    actuators: list[str]
    seeds: int
    first_seed: int

    def tasks(self) -> list[Task]:
        """The quick parts first. The humans' runs come once."""
        seeds = range(self.first_seed, self.first_seed + self.seeds)
        every = (task for cell in product(self.parts, self.laws, self.actuators) for task in tasks_of(*cell, seeds))
        return list({task.key: task for task in every}.values())
