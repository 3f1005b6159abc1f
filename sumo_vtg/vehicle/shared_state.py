"""Finds state that a law's copies share, such as a module's global or a C static, by driving two copies in turn."""

import random
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from sumo_vtg.common.compiled import Floats
from sumo_vtg.common.contents import Contents
from sumo_vtg.errors import InputError, LawError, SetupWarning
from sumo_vtg.laws import AnyLaw
from sumo_vtg.laws.running import python_copy
from sumo_vtg.settings.choice import LawChoice, driven_cars
from sumo_vtg.settings.law_files import FileChoice
from sumo_vtg.settings.schema import Settings
from sumo_vtg.vehicle.probe import GENERATORS, Probe, Situation

_GAPS = np.repeat([25.0, 12.0, 35.0, 45.0, 70.0], 8)  # m, in each step; at some of them a clipped law is off its limit
_OUTSIDE_PACKAGES = {"traci", "libsumo", "socket", "serial", "zmq"}
_WRITING_NAMES = {"write", "writelines", "writerow", "writerows", "write_text", "to_csv", "send", "sendall", "publish"}
_ROUNDING = 1e-6  # m/s²; a network on several threads may not repeat its last digits


def _parts(item: Any) -> list[Any] | None:
    """Return what a container holds now, or None for an object that is no mutable container."""
    if isinstance(item, dict):
        return [part for pair in item.items() for part in pair]
    return list(item) if isinstance(item, list | set | deque) else None


class _Snapshot:
    """The state that a law's class can reach, so that a trial can name what it has changed, and undo that."""

    def __init__(self, contents: Contents) -> None:
        self._variables = [(variable, variable.get()) for variable in contents.variables]
        self._containers = [(name, x, parts) for name, x in contents.objects if (parts := _parts(x)) is not None]
        self._arrays = [(name, x, x.copy()) for name, x in contents.objects if isinstance(x, np.ndarray)]

    def restore(self) -> list[str]:
        """Put everything back, and return the names of the variables that had changed."""
        changed = []
        for variable, value in self._variables:
            if variable.get() is not value:
                changed.append(variable.name)
                variable.set(value)
        for name, container, parts in self._containers:
            if list(map(id, _parts(container) or ())) != list(map(id, parts)):
                changed.append(name)
                container.clear()
                refill = container.extend if isinstance(container, list | deque) else container.update
                refill(dict(zip(parts[::2], parts[1::2], strict=True)) if isinstance(container, dict) else parts)
        for name, array, values in self._arrays:
            if array.tobytes() != values.tobytes():
                changed.append(name)
                array[...] = values
        return list(dict.fromkeys(filter(None, changed)))


def _resetter(generator: Any) -> Callable[[], None]:
    """Return a function that puts a generator of random numbers back into the state that it has now."""
    if isinstance(generator, np.random.Generator):
        state = generator.bit_generator.state
        return lambda: setattr(generator.bit_generator, "state", state)
    if hasattr(generator, "get_state"):
        state = generator.get_state()
        return lambda: generator.set_state(state)
    state = generator.getstate()
    return lambda: generator.setstate(state)


@contextmanager
def _keeping(generators: Iterable[Any]) -> Iterator[None]:
    """Undo the draws of a block."""
    resetters = list(map(_resetter, generators))
    try:
        yield
    finally:
        for reset in resetters:
            reset()


def _reaches_outside(contents: Contents) -> bool:
    """Return True if the law seems to write to a file or a device, or to call SUMO. Made-up steps must not go there."""
    packages = {module.__name__.partition(".")[0] for module in contents.modules}
    prints_to_file = "print" in contents.names and "file" in contents.texts
    return bool(packages & _OUTSIDE_PACKAGES or contents.names & _WRITING_NAMES or prints_to_file)


class _Trial:
    """Drives copies of one law on made-up inputs. The variables that the law can reach are left as they were."""

    def __init__(self, law: AnyLaw, contents: Contents, settings: Settings) -> None:
        self._law, self._settings, self._snapshot = law, settings, _Snapshot(contents)
        # Cars that draw from one generator share no state of the traffic, so the other car's draws are undone.
        self._generators = [random, np.random, *(x for _, x in contents.objects if isinstance(x, GENERATORS))]
        self.changed: list[str] = []
        """The names of the variables that driving has changed."""

    def _car(self, name: str, speed: float) -> Iterator[float]:
        """Return the answers of a new copy, one step at a time."""
        probe = Probe(self._law, self._settings.timing, Situation.of(self._settings, vehicle=name))
        inputs = probe.calm(0.0, speed, len(_GAPS))
        inputs["gap"] = inputs["follower_gap"] = _GAPS
        return probe.ask(python_copy(self._law, probe.timing), probe.wandering(inputs, 0.3), np.random.default_rng(0))

    def answers(self, has_company: bool) -> Floats:
        """Return one car's answers. With company, another car is driven between its steps."""
        try:
            with _keeping(self._generators):
                car, answers = self._car("car", 20.0), []
                with _keeping(self._generators):
                    other = self._car("other car", 8.0) if has_company else iter(())
                for answer in car:
                    answers.append(answer)
                    with _keeping(self._generators):
                        next(other, None)
            return np.array(answers)
        finally:
            self.changed = self._snapshot.restore()


def _finding(choice: LawChoice, settings: Settings) -> str:
    """Return a message if the answers of one copy depend on what another is asked, and otherwise ""."""
    law = choice.build(settings, driven_cars(choice, settings)[0])
    if _reaches_outside(contents := Contents(law)):
        return ""
    trial = _Trial(law, contents, settings)
    if np.abs(trial.answers(has_company=False) - trial.answers(has_company=True)).max() <= _ROUNDING:
        return ""
    if trial.changed:
        return (
            f"The cars of {choice.label} share their state through {' and '.join(trial.changed[:3])}, so each acts on "
            "the others' data. Unless you mean that, keep the state on `self`, and give it a first value in __init__."
        )
    if any(isinstance(x, GENERATORS) for _, x in Contents(python_copy(law, settings.timing)).objects):
        return ""  # each copy may have seeded its own
    remedy = (
        "Link all its code into the one file, and give g++ the flag -fno-gnu-unique."
        if isinstance(choice, FileChoice)
        else "Name a library itself as the law, so that each car gets a copy of it."
    )
    return (
        f"Two cars of {choice.label} answer the same inputs differently. Unless it draws random numbers, they share "
        f"state outside Python, as in a C static, and each acts on the others' data. {remedy}"
    )


def warn_of_shared_state(choice: LawChoice, settings: Settings) -> None:
    """Warn of each law whose cars share state. Only a user's law that Python calls car by car can have any."""
    for member in choice.members:
        if member.fingerprint and member.needs.form == "python":
            # If the law fails on the made-up inputs, the run will say so when it meets such inputs.
            with _keeping([random, np.random]), suppress(InputError, LawError):
                if message := _finding(member, settings):
                    warnings.warn(message, SetupWarning, 3)
