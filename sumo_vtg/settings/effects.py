"""Which of the settings that a user gave have no effect, or another than they seem to."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

from sumo_vtg.settings.base import flatten
from sumo_vtg.settings.choice import LawChoice
from sumo_vtg.settings.run_settings import RunSettings, UnusedSettings
from sumo_vtg.settings.schema import Settings

_AROUND_A_LAW = (
    "actuator",
    "sensor.gap_noise",
    "sensor.speed_noise",
    "cruise",
    "radio",
    "roadside",
    "safety",
    "limits.emergency_trigger",
)
_OF_THE_PLUGIN = ("guard", "command", "plugin")


def _under(key: str, tables: Sequence[str]) -> bool:
    """Return True if the dotted key is one of these, or lies inside one of them."""
    return any(key == table or key.startswith(f"{table}.") for table in tables)


def _unused_by_law(settings: Settings, law: LawChoice) -> Iterator[UnusedSettings]:
    if law.is_sumos:
        tables: tuple[str, ...] = (*_AROUND_A_LAW, "sensor.range", *_OF_THE_PLUGIN)
        if not any(car.is_human for car in settings.cars):
            tables += ("cars",)
        yield (
            tables,
            f"{law.label} is SUMO's own model, and runs without the settings under {{tables}}. It takes law.time_gap",
        )
    if all(member.needs.has_free_road_term for member in law.members):
        yield ["cruise.k0"], f"{law.label} has its own free-road term. Set law.accel"
    if not any(member.needs.listens for member in law.members):
        yield ["radio"], f"{law.label} does not listen to the radio. Choose a law that does, such as ploeg"
    if not any(member.needs.hears_roadside for member in law.members):
        yield ["roadside"], f"{law.label} takes neither speed_ahead nor flow_ahead"
    if "law.name" in settings._changed and settings.law["name"] != law.argument:
        yield ["law.name"], f"the law asked for is {law.label}. Leave out --law or --laws"


def _unused_without_acc(settings: Settings) -> Iterator[UnusedSettings]:
    why = "at penetration 0 no law drives. "
    yield (
        ("law", "variants", "vtypes", "vclasses", "takeover", "limits", "sensor", *_AROUND_A_LAW, *_OF_THE_PLUGIN),
        why + "Raise --penetration",
    )
    if not any(car.is_human for car in settings.cars):
        yield ["cars"], why + "Raise --penetration, or list human cars"


def _unused_in_run(settings: RunSettings, law: LawChoice, share: float) -> Iterator[UnusedSettings]:
    """Yield the settings that cannot act in one run with this law and this penetration."""
    share = settings.driven_share(law, share)
    yield from settings.unused_settings(law, share)
    yield from _unused_by_law(settings, law) if share else _unused_without_acc(settings)
    if not settings.safety.filter:
        keys = [f"safety.{key}" for key in type(settings.safety).model_fields if key not in settings.also_reads]
        yield keys, "the filter is off. Set safety.filter = true"
    for name in settings.variants.keys() - {each.argument for each in (law, *law.members)}:
        keys = [key for key in settings._changed if _under(key, [f"variants.{name}"])]  # a file may hold spare ones
        yield keys, f"that variant is not run. Ask for it with --law {name}"


def unused_setting_notes(settings: Settings, runs: Sequence[Sequence[UnusedSettings]]) -> list[str]:
    """Return a sentence for each cause by which given settings do nothing in all of these runs."""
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
    """Return True for a key that a copied scenario file would have anyway: a default, or a law for other runs."""
    table, *rest = key.split(".")
    if table in ("law", "variants"):
        return table == "variants" or rest == ["name"]
    default: Any = type(settings).model_fields[table].default
    return reduce(getattr, rest, default) == reduce(getattr, rest, getattr(settings, table))


def settings_notes(
    settings: RunSettings, laws: Sequence[LawChoice], shares: Sequence[float], gui: bool = False, is_sweep: bool = False
) -> list[str]:
    """Return what a user should know of the settings for a run, or for a sweep over these laws and rates."""
    everywhere: list[UnusedSettings] = (
        [] if gui else [(["gui"], "nothing is shown. Add --gui to `run`, or paint=True to `attach`")]
    )
    if not is_sweep:
        keys = [key for key in settings._changed if _under(key, ["sweep"])]
        everywhere.append((keys, "this is one run. Use --law, --penetration and --seed, or `sweep`"))
    runs = [[*_unused_in_run(settings, law, share), *everywhere] for share in shares for law in laws]
    return [
        *unused_setting_notes(settings, runs),
        *settings.setting_warnings(laws, shares),
        *_preset_notes(settings, laws),
        *law_notes(settings, laws),
        *_filter_notes(settings),
        *_fit_notes(settings),
    ]


def _preset_notes(settings: RunSettings, laws: Sequence[LawChoice]) -> Iterator[str]:
    """Yield a message for each user's law that takes parameters from a built-in scenario, as their names match."""
    presets = {key: x for key, x in settings.law.items() if key != "name" and f"law.{key}" not in settings.given}
    for law in (member for choice in laws for member in choice.members if member.fingerprint):
        if taken := [f"law.{key} = {x}" for key, x in presets.items() if law.takes(key) and key not in law.fixed]:
            yield (
                f"The built-in scenario sets {', '.join(taken)}, and {law.label} runs with that in place of "
                "its own values. To choose them, use --set."
            )


def _fit_notes(settings: Settings) -> Iterator[str]:
    """Yield a message for each car that was fitted with an actuator or limits that it now runs without."""
    now = flatten(settings.model_dump(include={"actuator", "limits"}))
    for car in {car.name: car for car in settings.cars}.values():
        fitted = flatten(car.fit["settings"]) if isinstance(car.fit.get("settings"), dict) else {}
        if other := [f"{key} = {value}" for key, value in fitted.items() if now.get(key, value) != value]:
            yield f"{car.name} was fitted with {', '.join(other)}. Set that, or it drives otherwise than in its fit."


def _filter_notes(settings: Settings) -> Iterator[str]:
    if settings.safety.filter and settings.safety.decel > settings.safety.leader_decel:
        yield "safety.decel is above safety.leader_decel, so filtered cars can hit each other. Make them equal."


def law_notes(settings: Settings, laws: Sequence[LawChoice]) -> Iterator[str]:
    """Yield a message for each input that a law does not get as it may expect."""
    members = {member.label: member.needs for law in laws for member in law.members}
    for label, needs in members.items():
        yield from needs.warnings(label)
    radio, step = settings.radio, settings.timing.step
    whole = (radio.steps(step) - 1) * step
    if settings.step and abs(whole - radio.delay) > 1e-9 and any(needs.listens for needs in members.values()):
        yield f"radio.delay = {radio.delay:g} s acts as {whole:g} s, since a law listens once per step. Lower `step`."
