"""What a run found, from its scenario and its summary alone, so that a stored run can say it too."""

from collections.abc import Iterator, Mapping
from typing import Any

from sumo_vtg.display.names import label
from sumo_vtg.display.numbers import cell, counted, shown, with_unit
from sumo_vtg.display.tables import TextTable, follower_table, gain_findings, measure_table
from sumo_vtg.settings.scenario import Scenario

Summary = Mapping[str, Any]
_ON_EVERY_ROAD = ("mean_speed_m_s", "speed_std_m_s", "time_loss_s", "min_ttc_s", "fuel_g_km", "collisions")
_LIMITS = {
    "demand": "The demand limited it, since no queue grew",
    "entry": "The entrance limited it",
    "congestion": "Congestion limited it",
    "filling": "It was still filling, so that says little of what it can carry",
    "unclear": "Cars were held up, but no queue lasted, so it is unclear what limited it",
}


def run_table(scenario: Scenario, summary: Summary) -> TextTable:
    """Return a run's main table: its followers in a platoon, and its main measures on a road."""
    contents = scenario.report_contents()
    if not scenario.is_road:
        return follower_table(summary["followers"], getattr(scenario, "own_measures", ()))
    if windows := contents.windows:
        first = f"{next(iter(windows))}_"
        keys = [key.removeprefix(first) for key in summary if key.startswith(first)]
        rows = [[label(key), *(shown(key, summary[f"{name}_{key}"]) for name in windows)] for key in keys]
        return TextTable(
            ["Measure", *(f"{name.capitalize()} ({a:g} to {b:g} s)" for name, (a, b) in windows.items())], rows
        )
    flows = [key for keys in contents.sweep.values() for key in keys if key.endswith(("_veh_h", "_pct"))]
    usual = ("offered_veh_h", "limited_by", *_ON_EVERY_ROAD) if "outflow_veh_h" in flows else _ON_EVERY_ROAD
    shares = ("override_share", "filter_share", "fallback_share") if summary["controlled_vehicles"] else ()
    return measure_table(summary, [*flows, *usual, *filter(summary.get, ("teleports", "backlog")), *shares])


def _on_a_road(summary: Summary) -> Iterator[str]:
    def say(key: str) -> str:
        return with_unit(key, summary[key])

    if summary.get("before_speed_std_m_s") is not None and summary.get("after_speed_std_m_s") is not None:
        yield f"The spread of speeds went from {say('before_speed_std_m_s')} to {say('after_speed_std_m_s')}."
    elif summary.get("capacity_drop_pct") is not None:
        yield f"The flow peaked at {say('peak_flow_veh_h')}, and the queue discharged {say('discharge_veh_h')}."
    elif summary.get("drop_pct") is not None:
        yield f"It carried {say('pre_breakdown_veh_h')} before it broke down, and then {say('discharge_veh_h')}."
    elif summary.get("outflow_veh_h") is not None:
        cause = _LIMITS.get(summary.get("limited_by", ""))
        yield f"The road carried {say('outflow_veh_h')}." + (f" {cause}." if cause else "")


def _in_a_platoon(summary: Summary) -> Iterator[str]:
    if verdict := summary.get("verdict"):
        gap, impact = (with_unit(key, summary[key]) for key in ("min_gap_m", "impact_speed_m_s"))
        yield f"Verdict: {verdict}, " + (f"at {impact}." if summary["collisions"] else f"with a least gap of {gap}.")
    else:
        yield from gain_findings(summary["followers"])
    for key, text in (
        ("filter_share", "The safety filter acted in"),
        ("fallback_share", "The law used its fallback in"),
    ):
        if key in summary:
            yield f"{text} {with_unit(key, summary[key])} of steps."


def run_findings(scenario: Scenario, law: str, summary: Summary) -> list[str]:
    """Return what a run found, in a few sentences. `law` is the law's label."""
    ours, cars, ttc = summary["controlled_vehicles"], summary["vehicles"] - (not scenario.is_road), summary["min_ttc_s"]
    who = f"{law} drove {ours} of {counted(cars, 'car')}" if ours else f"humans drove {counted(cars, 'car')}"
    if released := summary.get("released_vehicles"):
        who += f", and {counted(released, 'released ACC car')} counted as human"
    safety = "no car closed in on another" if ttc is None else f"the least TTC was {cell(ttc)} s"
    ending = (
        f"Cars collided {counted(n, 'time')}." if (n := summary["collisions"]) else f"Nobody collided, and {safety}."
    )
    return [f"On {scenario.name}, {who}.", *(_on_a_road if scenario.is_road else _in_a_platoon)(summary), ending]
