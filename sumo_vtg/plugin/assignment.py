"""Which law, and which car's parameters, a controlled vehicle gets."""

from collections.abc import Mapping
from typing import NamedTuple

from sumo_vtg.common.draws import draw
from sumo_vtg.laws import AnyLaw
from sumo_vtg.laws.needs import Needs, needs_of
from sumo_vtg.settings.cars import Car
from sumo_vtg.settings.choice import LawChoice, driven_cars
from sumo_vtg.settings.schema import Settings
from sumo_vtg.sumo.twins import GUARD_MODEL


def models_for(choice: LawChoice) -> list[str]:
    """Return the car-following models that the controlled cars have in SUMO."""
    return sorted({member.needs.sumo_model or GUARD_MODEL for member in choice.members})


class AssignedLaw(NamedTuple):
    """A law as it was built for one car preset or car file."""

    label: str
    car: Car
    law: AnyLaw
    needs: Needs

    @property
    def model(self) -> str:
        """The car-following model that such a vehicle has in SUMO."""
        return self.needs.sumo_model or GUARD_MODEL


class LawAssignment:
    """Gives each vehicle its law: by its type on a built-in road, and by the seed elsewhere."""

    def __init__(
        self, choice: LawChoice, settings: Settings, by_type: Mapping[str, tuple[LawChoice, Car]], seed: int
    ) -> None:
        def build(member: LawChoice, car: Car) -> AssignedLaw:
            return AssignedLaw(member.label, car, law := member.build(settings, car), needs_of(law))

        self.label, self._choice, self._seed = choice.label, choice, seed
        self._by_type = {vtype: build(*pair) for vtype, pair in by_type.items()}
        self.laws = list(self._by_type.values()) or [
            build(member, car) for member in choice.members for car in driven_cars(member, settings)
        ]

    def pick(self, name: str, vtype: str) -> AssignedLaw:
        if vtype in self._by_type:
            return self._by_type[vtype]
        label = self._choice.pick(self._seed, name).label
        candidates = [assigned for assigned in self.laws if assigned.label == label]
        return candidates[int(draw(self._seed, name, "car") * len(candidates))]
