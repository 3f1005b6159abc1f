"""A simulation that its caller steps."""

from __future__ import annotations

import math
import warnings
import weakref
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from sumo_vtg.common.files import PathLike, digest
from sumo_vtg.common.manifest import Study
from sumo_vtg.errors import InputError, ResultWarning, suggestion
from sumo_vtg.laws.inputs import FIRST_THREE, FURTHER_INPUTS
from sumo_vtg.platoon.base import PlatoonScenario
from sumo_vtg.roads.base import SumoScenario
from sumo_vtg.runs.loading import ScenarioSource
from sumo_vtg.runs.plan import USUAL_PENETRATION, RunPlan, plan_run
from sumo_vtg.runs.result import Run
from sumo_vtg.settings.loading import Changes
from sumo_vtg.settings.scenario import InputSummary, RunOutput, RunRequest, Scenario

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from sumo_vtg.plugin.plugin import Plugin
    from sumo_vtg.simulation.engines import Engine
    from sumo_vtg.simulation.sumo_engine import SumoRun, Watcher
    from sumo_vtg.sumo.link import Connection

_OBSERVABLE = (*FIRST_THREE, *FURTHER_INPUTS, "law")


class Simulation:
    """A scenario that you step, in SUMO or in the platoon engine. It takes the arguments of `run`.

    Use it in a ``with`` block, which ends SUMO. Several can be open at once.

    Examples
    --------
    >>> with Simulation("cut-in", "vtg") as simulation:
    ...     while not simulation.done:
    ...         cars = simulation.observe()
    ...         simulation.step({"follower4": -1.0} if simulation.time < 2 else None)
    >>> simulation.result().summary["collisions"]
    0
    """

    def __init__(
        self,
        scenario: ScenarioSource,
        law: Any = None,
        *,
        penetration: float | str = USUAL_PENETRATION,
        seed: int | None = None,
        settings: Changes | None = None,
        gui: bool = False,
        backend: str | None = None,
        sumo_folder: PathLike | None = None,
        watch: Watcher | str | None = None,
        progress: bool = False,
    ) -> None:
        plan = plan_run(scenario, law, penetration, seed, settings, gui, backend, watch)
        self._open_plan(plan, sumo_folder, progress, is_stepped=True)

    def _open_plan(self, plan: RunPlan, sumo_folder: PathLike | None, progress: bool, is_stepped: bool) -> None:
        review = plan.review(progress)
        for message in review.warnings:
            warnings.warn(message, ResultWarning, 4)
        request = RunRequest(
            plan.law,
            plan.penetration,
            plan.seed,
            plan.inputs,
            Path(sumo_folder) if sumo_folder else None,
            backend=plan.backend,
            gui=plan.gui,
            watch=plan.watch,
            progress=progress,
            is_stepped=is_stepped,
        )
        self._open(plan.scenario, request, plan.study, review)

    def _open(self, scenario: Scenario, request: RunRequest, study: Study, review: InputSummary) -> None:
        self._scenario, self._request, self._study, self._review = scenario, request, study, review
        self._stack, self._is_closed, self._is_complete = ExitStack(), False, False
        self._finalizer = weakref.finalize(self, self._stack.close)  # so that a forgotten one leaves no SUMO behind
        self._warning_texts: dict[str, None] = {}
        self._generators: dict[str, Any] = {}
        self._answers_digest = ""
        """A fingerprint of all accelerations that were given to `step`."""
        self._sumo: SumoRun | None = None
        self._engine: Engine
        with self._supervised():  # the engines are imported late, so that bad input is refused without NumPy
            from sumo_vtg.vehicle.shared_state import warn_of_shared_state

            if request.penetration:
                warn_of_shared_state(request.law, scenario)
            if isinstance(scenario, SumoScenario):
                from sumo_vtg.simulation.sumo_engine import SumoRun

                self._engine = self._sumo = SumoRun(scenario, request, self._stack)
            else:
                from sumo_vtg.simulation.platoon_engine import PlatoonRun

                assert isinstance(scenario, PlatoonScenario)
                self._engine = PlatoonRun(scenario, request)
        self._start_time = self.time

    @contextmanager
    def _supervised(self) -> Iterator[None]:
        """Note the warnings of a block for the result. If the block fails, close the simulation."""
        try:
            with _noting_warnings(self._warning_texts):
                yield
        except BaseException as error:
            self._close(error)
            raise

    @property
    def time(self) -> float:
        """The simulation's clock, in s."""
        return self._engine.time

    @property
    def done(self) -> bool:
        """True once the scenario has reached its end, or the simulation has been closed."""
        return self._is_closed or self._engine.done

    @property
    def connection(self) -> Connection:
        """In SUMO, the TraCI connection, for your own calls between steps."""
        return self._in_sumo("connection").connection

    @property
    def plugin(self) -> Plugin:
        """In SUMO, the `Plugin`, which takes and releases cars and sets their time gaps."""
        return self._in_sumo("plugin").plugin

    def _in_sumo(self, wanted: str) -> SumoRun:
        if not self._sumo:
            raise _OnlyInSumoError(f"{self._scenario.name} runs in the platoon engine, which has no {wanted}.")
        return self._sumo

    def observe(self, *inputs: str, humans: bool = False) -> dict[str, NDArray[Any]]:
        """Return what the controlled cars' laws get for the coming step, as an array for each input.

        The keys are `vehicle`, `gap` in m, `speed` and `leader_speed` in m/s, and each of `inputs`: any further input
        of a law, or `law` for its label. With no leader in sensor range, the gap is infinite and the leader's speed is
        the car's own. With `humans`, all other cars are included too.
        """
        import numpy as np

        self._require_open()
        if unknown := [name for name in inputs if name not in _OBSERVABLE]:
            raise InputError(f"There is no input {unknown[0]!r}. {suggestion(str(unknown[0]), _OBSERVABLE)}")
        names, laws, records = self._engine.sense(humans, inputs)
        others: dict[str, list[Any]] = {"vehicle": names, "law": laws}
        if "random" in inputs:
            others["random"] = list(map(self._generator, names))
        return {
            key: np.array(others[key], object) if key in others else records[key].copy()
            for key in ("vehicle", *FIRST_THREE, *inputs)
        }

    def ground_truth(self) -> dict[str, NDArray[Any]]:
        """Return how all cars really move now, without the sensor's noise, as an array for each key.

        The keys are `vehicle`, `speed` and `leader_speed` in m/s, `acceleration` over the last step in m/s², and `gap`
        in m. With no leader within `measure.range`, the gap is infinite and the leader's speed is the car's own.
        """
        import numpy as np

        self._require_open()
        names, (speeds, accelerations, gaps, leader_speeds) = self._engine.motion()
        has_leader = gaps <= self._scenario.measure.range
        return {
            "vehicle": np.array(names, object),
            "speed": speeds,
            "acceleration": accelerations,
            "gap": np.where(has_leader, gaps, math.inf),
            "leader_speed": np.where(has_leader, leader_speeds, speeds),
        }

    def _require_open(self) -> None:
        if self._is_closed:
            raise InputError("This simulation has been closed.")

    def _generator(self, vehicle: str) -> Any:
        """Return the caller's generator for a car. It gives the law's numbers, without using up the law's own."""
        from sumo_vtg.vehicle.fleet import generator_of

        if vehicle not in self._generators:
            self._generators[vehicle] = generator_of(self._request.own_seed, vehicle)
        return self._generators[vehicle]

    def step(self, accelerations: Mapping[str, float] | None = None) -> None:
        """Drive one step. `accelerations` has, by vehicle, values in m/s² that take the place of the law's answer.

        They go through the rest of the pipeline, from cruise control to the actuator. The law drives all other cars.
        """
        self._require_running()
        if accelerations is not None and (answers := self._check_answers(accelerations)):
            for row, acceleration in answers:
                self._engine.fleet.replace_answer(row, acceleration)
            self._answers_digest = digest(repr((self._answers_digest, self.time, answers)).encode())
        with self._supervised():
            self._engine.step()

    def _require_running(self) -> None:
        if self.done:
            state = "has been closed" if self._is_closed else f"has ended, at {self.time:.10g} s"
            raise InputError(f"This simulation {state}. For another run, make a new one.")

    def _check_answers(self, accelerations: Mapping[str, float]) -> list[tuple[int, float]]:
        """Return the fleet's row and the acceleration for each car. If one is refused, none is used."""
        if not hasattr(accelerations, "items"):
            raise InputError("step takes a dict of vehicles and accelerations, such as dict(zip(vehicles, values)).")
        rows, gaps, answers = self._engine.controlled_rows(), self._engine.fleet.cars["gap"], []
        for name, value in accelerations.items():
            if name not in rows:
                cause = self._why_uncontrolled(name)
                raise InputError(f"{name!r} cannot be given an acceleration at {self.time:.10g} s: {cause}.")
            try:
                acceleration = -math.inf if isinstance(value, str) else float(value)
            except (TypeError, ValueError):
                acceleration = -math.inf
            if math.isfinite(acceleration):
                answers.append((rows[name], acceleration))
            elif gaps[rows[name]] < math.inf or acceleration < 0:  # a formula may give inf or NaN for no leader
                raise InputError(f"The acceleration of {name!r} must be a finite number, not {value!r}.")
        return answers

    def _why_uncontrolled(self, name: str) -> str:
        if self._sumo and name in self._sumo.plugin.controlled:
            return "SUMO's own model drives it"
        is_there = name in self._engine.sense(humans=True).names
        return "no law of this simulation drives it" if is_there else "there is no such car on the road"

    def run_to_end(self) -> None:
        """Let the law drive all the remaining steps."""
        if not self.done:
            with self._supervised():
                self._engine.run_to_end()

    def result(self) -> Run:
        """Return the run so far, as `run` does: after any step, and also after the ``with`` block."""
        late_warnings: dict[str, None] = {}
        output, review, study = self._output(late_warnings), self._review, self._study
        notes = [*review.warnings, *review.remarks, *output.notes, *self._warning_texts, *late_warnings]
        if not self._is_complete:
            notes.insert(0, f"The simulation had not reached its end. This result covers it up to {self.time:.10g} s.")
        if self._answers_digest:
            notes.append("Accelerations given to `step` took the place of some or all of the law's answers.")
        if self._request.is_stepped:  # the same arguments need not give the same run, so it gets a folder of its own
            study = study._replace(key=digest(study.key, self._answers_digest, output.summary))
        return replace(Run.of(self._scenario, self._request, output, study, notes), understanding=review.text)

    def _output(self, notes: dict[str, None]) -> RunOutput:
        self._finish_if_done()
        if self.time == self._start_time and not self._sumo:
            raise InputError("A platoon has no result before its first step.")
        with _noting_warnings(notes):
            return self._engine.output()

    def _finish_if_done(self) -> None:
        if not (self._is_closed or self._is_complete):
            with self._supervised():
                self._is_complete = self._engine.done
                if self._is_complete and self._sumo:
                    self._sumo.finish()

    def close(self) -> None:
        """End SUMO. The result stays available."""
        self._finish_if_done()
        self._close(None)

    def _close(self, error: BaseException | None) -> None:
        """Close what is open. If `error` is SUMO's, this raises one that gives SUMO's cause in its place."""
        self._is_closed = True
        if self._finalizer.detach():
            self._stack.__exit__(type(error) if error else None, error, error.__traceback__ if error else None)

    def __reduce__(self) -> str:
        raise TypeError("A Simulation cannot be copied. Make another with the same seed, and give it the same steps.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            self._finish_if_done()
        self._close(error)


@contextmanager
def _noting_warnings(notes: dict[str, None]) -> Iterator[None]:
    """Add the text of each `ResultWarning` of a block to `notes`, and pass it on unless it was there already."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResultWarning)
        yield
    for warning in caught:
        is_ours = issubclass(warning.category, ResultWarning)
        if not (is_ours and str(warning.message) in notes):
            warnings.warn(warning.message, stacklevel=4)
        if is_ours:
            notes[str(warning.message)] = None


class _OnlyInSumoError(InputError, AttributeError):
    """An `AttributeError` too, so that `hasattr` and tab completion work on a platoon's simulation."""


def run_plan(plan: RunPlan, sumo_folder: PathLike | None = None, progress: bool = False) -> Run:
    """Simulate a run whose arguments have been checked, with its law driving from start to end."""
    simulation = Simulation.__new__(Simulation)
    simulation._open_plan(plan, sumo_folder, progress, is_stepped=False)
    with simulation:
        simulation.run_to_end()
    return simulation.result()


def open_request(scenario: Scenario, request: RunRequest) -> Simulation:
    """Start a simulation for a sweep, which has checked its runs and read their files beforehand."""
    simulation = Simulation.__new__(Simulation)
    simulation._open(scenario, request, Study("run", "", ""), InputSummary())
    return simulation


def run_request(scenario: Scenario, request: RunRequest) -> RunOutput:
    """Simulate one run of a sweep, and return its measures and the tables that the request keeps."""
    with open_request(scenario, request) as simulation:
        simulation.run_to_end()
    return simulation._output({})
