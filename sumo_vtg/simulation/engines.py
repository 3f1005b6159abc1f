"""What `Simulation` asks of an engine."""

from collections.abc import Collection, Mapping
from typing import NamedTuple, Protocol

from sumo_vtg.common.compiled import Floats
from sumo_vtg.settings.scenario import RunOutput
from sumo_vtg.vehicle.fleet import Fleet
from sumo_vtg.vehicle.pipeline import CarRecords


class SensedCars(NamedTuple):
    """Some cars, with the inputs that they have for the coming step."""

    names: list[str]
    laws: list[str]
    """The label of each car's law; "human" for a human, and "leader" for a platoon's leader."""
    records: CarRecords


class Engine(Protocol):
    """One running scenario, in SUMO or in the platoon engine."""

    @property
    def time(self) -> float:
        """The clock, in s."""

    @property
    def done(self) -> bool:
        """True once the scenario has reached its end."""

    @property
    def fleet(self) -> Fleet:
        """The cars that go through the pipeline."""

    def controlled_rows(self) -> Mapping[str, int]:
        """Return the row in `fleet` of each controlled car, with its inputs for the coming step in place."""

    def sense(self, humans: bool, inputs: Collection[str] = ()) -> SensedCars:
        """Return the controlled cars, or with `humans` all cars. Their records hold at least these further inputs."""

    def motion(self) -> tuple[list[str], Floats]:
        """Return all cars' names, and their true motion as `measures.totals` lays it out."""

    def step(self) -> None:
        """Drive one step."""

    def run_to_end(self) -> None:
        """Drive all remaining steps."""

    def output(self) -> RunOutput:
        """Return the measures and tables of the steps so far."""
