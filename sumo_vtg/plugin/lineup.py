"""Which law and which car a chosen vehicle gets."""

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
    """The car-following models that SUMO's side of the controlled cars has."""
    return sorted({member.needs.sumo_model or GUARD_MODEL for member in choice.members})


class Role(NamedTuple):
    """A car with the law as it was built for it."""

    label: str
    car: Car
    law: AnyLaw
    needs: Needs

    @property
    def model(self) -> str:
        return self.needs.sumo_model or GUARD_MODEL


class Lineup:
    def __init__(
        self, choice: LawChoice, settings: Settings, by_type: Mapping[str, tuple[LawChoice, Car]], seed: int
    ) -> None:
        def cast(member: LawChoice, car: Car) -> Role:
            return Role(member.label, car, law := member.build(settings, car), needs_of(law))

        self.label, self._choice, self._seed = choice.label, choice, seed
        self._by_type = {vtype: cast(*pair) for vtype, pair in by_type.items()}
        self.roles = list(self._by_type.values()) or [
            cast(member, car) for member in choice.members for car in driven_cars(member, settings)
        ]

    def pick(self, name: str, vtype: str) -> Role:
        if vtype in self._by_type:
            return self._by_type[vtype]
        label = self._choice.pick(self._seed, name).label
        roles = [role for role in self.roles if role.label == label]
        return roles[int(draw(self._seed, name, "car") * len(roles))]
