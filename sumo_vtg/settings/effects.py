"""Which of the settings that a user gave have no effect, or another than they seem to."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

from sumo_vtg.laws import IDM, SumoACC
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.schema import BuiltInRoad, Humans, Merge, PlatoonScenario, PluginSettings, Ring, Settings

_AROUND_A_LAW = ("actuator", "sensor.gap_noise", "sensor.speed_noise", "cruise", "limits")
_HANDOVER = ("guard", "command", "plugin")

Idle = tuple[Sequence[str], str]
"""Keys or tables, and why they do nothing."""


def _under(key: str, tables: Sequence[str]) -> bool:
    return any(key == table or key.startswith(f"{table}.") for table in tables)


def _idle_for_law(settings: Settings, law: LawChoice) -> Iterator[Idle]:
    if law.is_a(SumoACC):
        tables: tuple[str, ...] = (*_AROUND_A_LAW, "sensor.range", *_HANDOVER)
        tables += ("cars",) * (not any(car.is_human for car in settings.cars))
        yield (
            tables,
            f"{law.label} is SUMO's own model, and runs without the settings under {{tables}}. It takes law.time_gap",
        )
    if getattr(law.template, "has_free_road_term", False):
        yield ["cruise.k0"], f"{law.label} has its own free-road term. Set law.accel"
    if "law.name" in settings._changed and settings.law["name"] != law.argument:
        yield ["law.name"], f"the law asked for is {law.label}. Leave out --law or --laws"


def _idle_without_acc(settings: Settings) -> Iterator[Idle]:
    why = "at penetration 0 no law drives. "
    if isinstance(settings, BuiltInRoad):
        for key in settings.law.keys() & Humans.model_fields.keys():
            yield [f"law.{key}"], why + f"For the humans, set humans.{key}; or raise --penetration"
    yield ("law", "variants", "vtypes", "vclasses", *_AROUND_A_LAW, *_HANDOVER), why + "Raise --penetration"
    if not any(car.is_human for car in settings.cars):
        yield ["cars"], why + "Raise --penetration, or list human cars"


def _idle_in_sumo(settings: PluginSettings, law: LawChoice, share: float) -> Iterator[Idle]:
    if not settings.guard:
        yield ("plugin.min_tau", "plugin.adapt_tau", "plugin.cooperate"), "that is part of the guard. Set guard = true"
    if settings.step and settings.step <= 0.1:
        yield ["plugin.check_step"], "only a step above 0.1 s is checked. Set step"
    if isinstance(settings, BuiltInRoad) and share == 1:
        why = "at penetration 1 there are no humans. Lower --penetration"
        for key in Humans.model_fields.keys() - {"speed_spread"}:
            yield [f"humans.{key}"], why + f", or set law.{key}" * law.takes(key)
        if not law.is_a(IDM):
            yield ["road.human_extra"], why
            if all(car.is_human for car in settings.cars):
                yield ["cars"], why
    if isinstance(settings, Ring) and settings.road.lanes == 1:
        yield ["plugin.cooperate"], "nobody changes lanes on this ring. Set road.lanes"
    if isinstance(settings, Merge) and not settings.demand.ramp:
        yield ["road.ramp_length"], "no car takes the ramp. Set demand.ramp"


def _idle(settings: Settings, law: LawChoice, share: float) -> Iterator[Idle]:
    """In one run."""
    yield from _idle_for_law(settings, law) if share else _idle_without_acc(settings)
    if isinstance(settings, PluginSettings):
        yield from _idle_in_sumo(settings, law, share)
    for name in settings.variants.keys() - {law.argument}:
        keys = [key for key in settings._changed if _under(key, [f"variants.{name}"])]  # a file may hold spare ones
        yield keys, f"that variant is not run. Ask for it with --law {name}"


def _surprises(settings: Settings, laws: Sequence[LawChoice], shares: Sequence[float]) -> Iterator[str]:
    given = settings.given
    if isinstance(settings, Ring):
        road, cars = settings.road, settings.start.cars
        by_idm = cars if any(law.is_a(IDM) for law in laws) else cars - math.floor(min(shares) * cars + 0.5)
        if "road.length" in given and "road.human_extra" not in given and by_idm and road.human_extra:
            yield (
                f"road.length = {road.length:g} is for ACC cars only. With {by_idm} IDM drivers the ring is "
                f"{road.length + by_idm * road.human_extra / road.lanes:.0f} m long. For exactly {road.length:g} m, "
                "set road.human_extra = 0."
            )
        if "events" in given and any(event.start >= settings.duration for event in settings.events):
            yield f"Some of `events` start after the run's end at {settings.duration:g} s. Raise `duration`."
    if (
        isinstance(settings, PlatoonScenario)
        and "cars" in given
        and len(settings.cars) > (settings.followers or math.inf)
    ):
        yield f"Only the first {settings.followers} of `cars` drive. Raise `followers`."


def idle_notes(settings: Settings, runs: Sequence[Sequence[Idle]]) -> list[str]:
    """A sentence for each cause by which given settings do nothing in all of these runs."""
    causes: dict[str, list[str]] = {}
    for key in sorted(settings.given):
        whys = [next((why for tables, why in run if _under(key, tables)), "") for run in runs]
        if all(whys) and (key in settings._changed or not _is_default(settings, key)):
            causes.setdefault(whys[-1], []).append(key)
    return [
        f"{', '.join(keys)} {'have' if keys[1:] else 'has'} no effect: "
        + why.replace("{tables}", ", ".join(dict.fromkeys(key.partition(".")[0] for key in keys)))
        + "."
        for why, keys in causes.items()
    ]


def _is_default(settings: Settings, key: str) -> bool:
    """A copied scenario file spells out the defaults, and has laws for other runs."""
    table, *rest = key.split(".")
    if table in ("law", "variants"):
        return table == "variants" or rest == ["name"]
    default: Any = type(settings).model_fields[table].default
    return reduce(getattr, rest, default) == reduce(getattr, rest, getattr(settings, table))


def settings_notes(
    settings: Settings, laws: Sequence[LawChoice], shares: Sequence[float], gui: bool = False, is_sweep: bool = False
) -> list[str]:
    """What a user should know of the settings for a run, or for a sweep over these laws and rates."""
    everywhere: list[Idle] = (
        [] if gui else [(["gui"], "nothing is shown. Add --gui to `run`, or paint=True to `attach`")]
    )
    if not is_sweep:
        keys = [key for key in settings._changed if _under(key, ["sweep"])]
        everywhere.append((keys, "this is one run. Use --law, --penetration and --seed, or `sweep`"))
    runs = [[*_idle(settings, law, share), *everywhere] for share in shares for law in laws]
    return [*idle_notes(settings, runs), *_surprises(settings, laws, shares)]
