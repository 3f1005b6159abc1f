"""What the platoon scenarios share whose leader holds its speed until an event."""

from sumo_vtg.errors import InputError
from sumo_vtg.platoon.base import PlatoonScenario
from sumo_vtg.platoon.course import Course
from sumo_vtg.settings.base import Positive, PositiveSpeed, SettingsTable
from sumo_vtg.settings.scenario import RunRequest


class SteadyLeader(SettingsTable):
    speed: PositiveSpeed = 20.0  # m/s


class ScriptedPlatoon(PlatoonScenario):
    """A platoon in equilibrium behind a leader at a steady speed, until one event."""

    duration: Positive
    leader: SteadyLeader = SteadyLeader()

    def steady_course(self, request: RunRequest, event_time: float) -> tuple[Course, int]:
        """Return the course without its event, and the sample at which the event comes."""
        import numpy as np

        from sumo_vtg.platoon.lineup import line_up

        time = self.sample_times(self.duration)
        followers = line_up(self, request.law, self.leader.speed, {}, request.own_seed)
        if (at := round(event_time / self.step)) >= len(time) - 1:
            raise InputError(f"The run ends at {self.duration:g} s, before its event at {event_time:g} s.")
        return Course(time, np.full(len(time), self.leader.speed), followers), at
