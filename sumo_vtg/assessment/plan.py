"""The plan of an assessment, and the tasks that follow from it."""

from dataclasses import dataclass
from itertools import product

from sumo_vtg.assessment.parts import RATES, tasks_of
from sumo_vtg.sweeps.plan import Task


@dataclass(frozen=True)
class AssessPlan:
    """What an assessment covers: each part is run for each law with each actuator.

    Laws, parts and actuators are given by name. The capacity part runs `seeds` seeds, counting from `first_seed`. The
    other parts use `first_seed` alone.
    """

    laws: list[str]
    parts: list[str]
    actuators: list[str]
    seeds: int
    first_seed: int

    def size(self) -> int:
        """Return the number of tasks, without listing them."""
        per_part = len(self.laws) * len(self.actuators)
        return sum(self.seeds * (1 + len(RATES) * per_part) if part == "capacity" else per_part for part in self.parts)

    def tasks(self) -> list[Task]:
        """Return all tasks in the order of `parts`, which has the quick parts first.

        The runs with human drivers alone are the same for every law and actuator, so they are listed only once.
        """
        seeds = range(self.first_seed, self.first_seed + self.seeds)
        tasks = (
            task
            for part, law, actuator in product(self.parts, self.laws, self.actuators)
            for task in tasks_of(part, law, actuator, seeds)
        )
        return list({task.key: task for task in tasks}.values())
