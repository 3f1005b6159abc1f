"""The checks of `optimize` that need no run of the scenario, as a worker makes them."""

import math
from typing import Any

from sumo_vtg.search.goal import CRASH_FREE, STRING_STABLE
from sumo_vtg.search.worst_case import TRIES, closest_until_crash, manoeuvre_case
from sumo_vtg.settings.choice import LawChoice, driven_cars
from sumo_vtg.settings.scenario import Scenario
from sumo_vtg.sweeps.job import Job
from sumo_vtg.sweeps.plan import Task

CONFIRMING = "crash-free in a full search"
"""The check that the best candidate gets in the end. It lies on the edge of the quick one, which misses some."""
CHECK_SEEDS = {STRING_STABLE: -1, CRASH_FREE: -2, CONFIRMING: -3}
"""For each check, a seed that no run can have. A task's record is stored by its seed, and not by its purpose."""
_TRIES_AND_SEED = {CRASH_FREE: (500, 2), CONFIRMING: (TRIES, 1)}


def _instability(law: LawChoice, scenario: Scenario) -> tuple[float, str]:
    from sumo_vtg.design.stability import judge_choice

    is_stable, verdict, findings = judge_choice(law, scenario)
    # Each speed counts by how much it amplifies, up to 1, or as 2 if a single car does not even settle there.
    excess = [1 - 1 / x.gain if x.amplifies else 2.0 * (x.settles is False) for x in findings]
    return 0.0 if is_stable else sum(excess) / len(excess) if any(excess) else 2.0, verdict


def _crash(law: LawChoice, scenario: Scenario, tries: int, seed: int) -> tuple[float, str]:
    """Look for a crash without SUMO's guard, which would prevent nearly any."""
    for member in law.members:
        for car in driven_cars(member, scenario):
            gap, manoeuvre = closest_until_crash(manoeuvre_case(scenario, {"cars": [car]}), member, tries, seed)
            if gap <= 0:
                return max(-gap, math.ulp(1.0)), f"{member.label} crashes without SUMO's guard. {manoeuvre}"
    return 0.0, ""


class CheckingJob(Job):
    """A sweep's job that can also check a requirement. Such a task has a key of `CHECK_SEEDS` as its purpose."""

    def analyse(self, law: LawChoice, scenario: Scenario, task: Task) -> dict[str, Any]:
        if task.purpose == STRING_STABLE:
            shortfall, cause = _instability(law, scenario)
        else:
            shortfall, cause = _crash(law, scenario, *_TRIES_AND_SEED[task.purpose])
        return {"shortfall": shortfall, "cause": cause}
