"""No setting is ignored in silence."""

import warnings
from pathlib import Path

import pytest
from support import ROOT, slow_but_for, write_profile

from sumo_vtg import InputError, ResultWarning, load_scenario, run, stability, sweep
from sumo_vtg.runs.loading import KINDS
from sumo_vtg.settings.base import dotted_keys

NOT_COVERED = {
    "name": "only the report's title",
    "kind": "takes no other value",
    "gui.colour": "with --gui, in the GUI's tests",
    "gui.pace": "with --gui, it changes only the wall clock",
    **dict.fromkeys(
        ["leader.phases", "leader.phases.duration", "leader.phases.acceleration", "leader.top_speed"],
        "in the tests of worst-case",
    ),
}
EVENT = {"car": 1, "start": 2, "end": 15, "decel": 1.9, "speed": 1}
VALUES = {
    **{"demand.rising": True, "demand.rising_from": 900, "demand.rising_by": 50, "lane_changing.overtake_right": False},
    **{"detectors.spacing": 70, "detectors.at": {"mine": 90}},
    **{"step": 0.05, "duration": 33, "law": {"time_gap": 1.4}, "variants": {"vtg": {"k1": 0.3}}, "cars": "audi-a6"},
    **{"actuator.lag": 0.3, "actuator.delay": 0.2, "sensor.range": 25, "sensor.gap_noise": 1, "sensor.speed_noise": 1},
    **{"cruise.k0": 0.001, "cruise.set_speed": 15, "limits.accel": 0.01, "limits.decel": 0.01},
    **{"limits.emergency_decel": 0.001, "measure.ttc_threshold": 900, "measure.ttc_cap": 0.001},
    **{"sweep.laws": "ctg", "sweep.penetration": [1], "sweep.seeds": 2, "guard": False, "warmup": 11},
    **{"command": "slowDown", "plugin.min_tau": 5, "plugin.adapt_tau": False, "plugin.cooperate": False},
    **{
        "plugin.check_step": False,
        "gui.colour": "time_gap",
        "gui.pace": 1,
        "sumo_options": ["--step-method.ballistic"],
    },
    **{"humans.speed_spread": 0.2, "humans.awareness": 0.5, "humans.standstill": 4, "humans.time_gap": 2},
    **{"humans.model": "idmm", "humans.spread": 0.3, "humans.sumo": {"length": 7}},
    **{"humans.desired_speed": 21, "humans.delta": 2, "humans.accel": 0.5, "humans.decel": 1},
    **{"road.length": 900, "road.speed": 20, "road.lanes": 2, "road.human_extra": 1, "road.merge_at": 300},
    **{"road.acceleration_lane": 60, "road.ramp_length": 90, "lane_changing.assertive": 0.3},
    **{"demand.mainline": 900, "demand.ramp": 100, "demand.depart_speed": "desired"},
    **{"start.cars": 8, "start.speed": 10, "start.speed_error": 1, "events": [], "followers": 2},
    **{f"events.{key}": value + 1 for key, value in EVENT.items()},
    **{"leader.speed": 15, "leader.time": 4, "leader.new_speed": 10, "start": 3, "end": 20, "file": "other.csv"},
    **{"cut_in.time": 5, "cut_in.behind": 2, "cut_in.speed": 18, "cut_in.car": "audi-a6"},
    **{"radio.delay": 0.3, "radio.loss": 0.5, "radio.leader": False, "roadside.range": 50, "roadside.period": 1},
    **{"takeover": 20, "measure.range": 6, "demand.trucks": 0.5, "queue_time": 400, "trucks.length": 20},
    **{"trucks.desired_speed": 10, "trucks.time_gap": 3, "trucks.accel": 0.2},
    **{
        "safety.filter": True,
        "safety.margin": 9,
        "safety.decel": 2,
        "safety.leader_decel": 2,
        "safety.recovery_decel": 1,
    },
    **{
        "limits.emergency_trigger": 0.001,
        "start.gap": 9,
        "leader.decel": 1,
        "leader.accel": 1,
        "leader.time_to_obstacle": 1,
    },
    **{"columns": "gap=time", "units": "speed=km/h", "length": 4, "vehicle": "nobody", "sheet": "First"},
    **{"vtypes": "DEFAULT_TAXITYPE", "vclasses": "bus", "measure.edges": "ramp"},
}
# A motorway's lists of tables, with the first entry that each has in its context.
FEATURES = {
    "road.changes": {"at": 500, "lanes": 2, "speed": 25},
    "road.on_ramps": {"at": 200, "flow": 900, "acceleration_lane": 100, "length": 100, "speed": 20},
    "road.off_ramps": {"at": 750, "share": 0.2, "deceleration_lane": 100, "length": 100, "speed": 20},
}
OTHER_FEATURES = {
    f"{key}.{part}": [entry | {part: 1 if part == "lanes" else 0.9 * value}]
    for key, entry in FEATURES.items()
    for part, value in entry.items()
}
VALUES |= OTHER_FEATURES | {key: [] for key in FEATURES} | {"road.reserved_lane": True}
BUSY = {"duration": 70, "warmup": 0, "demand.ramp": 900}
CONTEXTS = {
    "ring": ("ring", "ctg", 0.5, {"duration": 30, "events": [EVENT]}),
    "merge": ("merge", "vtg", 0.5, {**BUSY, "demand.trucks": 0.2}),
    "motorway": (
        "motorway",
        "vtg",
        0.5,
        {"duration": 50, "warmup": 0, "road.length": 1000, "road.lanes": 3, "demand.trucks": 0.2}
        | {"demand.mainline": 4000, **{key: [entry] for key, entry in FEATURES.items()}},
    ),
    "merge of humans": ("merge", "idm", 0, BUSY),
    "merge without humans": ("merge", "vtg", 1, BUSY),
    "merge under SUMO's model": ("merge", "sumo-acc", 0.5, BUSY),
    "cut-in": ("cut-in", "vtg", 1, {"duration": 40}),
    "step": ("step", "ploeg", 1, {"duration": 40}),
    "cut-out": ("cut-out", "ctg", 1, {"cruise.set_speed": 30}),
    "stop-and-go": ("stop-and-go", "ctg", 1, {}),
    "hard-braking": ("hard-braking", "ctg", 1, {"start.gap": 50}),
    "fast-cut-in": ("fast-cut-in", "ctg", 1, {"safety.filter": True, "start.gap": 26}),
    "recording": ("lead.csv", "vtg", 1, {}),
    "sumocfg": ("own.sumocfg", "vtg", 1, {}),
}


def keys_of(scenario):
    keys = dotted_keys(type(load_scenario(scenario)))
    return [key for key in keys if not key.startswith(("cars.", "cut_in.car.")) and key not in ("name", "kind")]


def write_inputs():
    write_profile("lead.csv", 40), write_profile("other.csv", 30)
    flows = [
        f'<flow id="{edge}" from="{edge}" to="downstream" period="2.5" departSpeed="max"/>'
        for edge in ("upstream", "ramp")
    ]
    Path("cars.xml").write_text(f"<routes>{''.join(flows)}</routes>")
    options = f"<n>{ROOT / 'networks/merge.net.xml'}</n><r>cars.xml</r><end>70</end><step-length>0.1</step-length>"
    Path("own.sumocfg").write_text(f"<configuration>{options}</configuration>")


@pytest.mark.parametrize("context", slow_but_for(CONTEXTS, "ring", "cut-out"))
def test_each_setting_changes_the_result_or_is_warned_about_or_refused(context):
    write_inputs()
    scenario, law, share, base = CONTEXTS[context]

    def outcome(changes):
        result = run(scenario, law, penetration=share, settings=base | changes)
        stations = getattr(result.scenario, "detectors", None)  # the runs are too short for a minute's row
        return result.summary | {"stations": stations and stations.along(result.scenario.road)}, result.notes

    usual, silent = outcome({})[0], []
    for key in keys_of(scenario):
        table, _, part = key.partition(".")
        changes = {"events": [EVENT | {part: VALUES[key]}]} if table == "events" and part else {key: VALUES[key]}
        changes = {key.rpartition(".")[0]: VALUES[key]} if key in OTHER_FEATURES else changes
        changes = {"variants": {law: {"time_gap": 2}}} if key == "variants" else changes
        changes = {key: False} if base.get(key) is True else changes
        try:
            summary, notes = outcome(changes)
        except InputError:
            continue
        if key == "safety.recovery_decel" and base.get("safety.filter"):
            continue  # it waits for a close cut-in, in the filter's own tests
        if summary == usual and not any(key in note.partition(" no effect")[0] for note in notes):
            silent.append(key)
    # The two commands are two ways to send the same speed; the engine's tests hold them to that.
    assert silent in ([], ["command"])


def test_the_table_above_is_complete():
    keys = {key for kind in KINDS.values() for key in dotted_keys(kind) if not key.startswith(("cars.", "cut_in.car."))}
    assert keys - VALUES.keys() - NOT_COVERED.keys() == set()


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        (
            "--penetration 0 --law idm --set law.accel=0.3",
            "law.accel has no effect: at penetration 0 no law drives. For the humans, set humans.accel",
        ),
        (
            "--penetration 0 --set road.length=260 --set start.cars=22 --set start.speed=4",
            "the ring is 423 m long. For exactly 260 m, set road.human_extra = 0",
        ),
    ],
)
@pytest.mark.slow
def test_the_warning_names_the_key_that_was_meant(cli, arguments, warning):
    assert warning in cli("run", "ring", "--set", "duration=2", *arguments.split()).stderr


@pytest.mark.parametrize(
    ("scenario", "settings", "warning"),
    [
        ("merge", {"duration": 30}, "within the warm-up"),
        ("merge", {"duration": 70, "demand.mainline": 0, "demand.ramp": 0}, "No vehicle drove"),
        ("ring", {"duration": 60, "guard": False, "limits.decel": 0.1, "limits.emergency_decel": 0.1}, "Cars collided"),
        ("step", {"duration": 40, "leader.new_speed": 0}, "Cars collided"),
    ],
)
@pytest.mark.slow
def test_a_doubtful_run_warns_alone_and_in_a_sweep(scenario, settings, warning):
    with pytest.warns(ResultWarning, match=warning):
        run(scenario, "vtg", settings=settings)
    with pytest.warns(ResultWarning, match=warning):
        sweep(scenario, "vtg", penetration=1, seeds=1, settings=settings, out="out", jobs=1)


@pytest.mark.slow
def test_a_sweep_warns_only_of_what_no_run_uses():
    options = {"seeds": 1, "settings": {"duration": 2, "humans.accel": 1, "actuator.lag": 0.1}, "jobs": 1}
    assert sweep("ring", "vtg", penetration=[0, 1], out="both", **options).notes == []
    assert sweep("ring", "vtg", penetration=1, out="acc", **options).notes[0].startswith("humans.accel has no effect")


@pytest.mark.parametrize("name", ["ring", "ring-5", "merge", "cut-in", "step"])
def test_a_copy_of_a_built_in_scenario_file_warns_of_no_setting(name):
    Path("copy.toml").write_text((ROOT / "scenarios" / f"{name}.toml").read_text())
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        run("copy.toml")
    assert [str(warning.message) for warning in said if "no effect" in str(warning.message)] == []


def test_stability_names_what_it_leaves_out():
    with pytest.warns(ResultWarning, match="limits.accel has no effect"):
        stability("ctg", settings={"limits.accel": 1}, maps=False)


@pytest.mark.parametrize(
    ("scenario", "share", "settings", "note"),
    [
        ("ring", 1, {"sumo_options": ["--seed", "5"]}, "--seed in sumo_options wins over the run's seed"),
        ("ring", 0.01, {"law.time_gap": 2}, "law.time_gap has no effect"),
        ("step", 1, {"law.time_gap": 2, "cars": "human"}, "human cars keep their own driver"),
    ],
)
def test_settings_that_something_else_overrules(scenario, share, settings, note):
    assert note in run(scenario, "vtg", penetration=share, settings={"duration": 12, **settings}).notes[0]


class UsualNames:
    def __init__(self, k1=0.3, k2=0.8):
        self.k1, self.k2 = k1, k2

    def acceleration(self, gap, speed, leader_speed):
        return self.k1 * (gap - 3 - 1.2 * speed) + self.k2 * (leader_speed - speed)


@pytest.mark.parametrize(
    ("scenario", "settings", "named"),
    [
        ("step", {}, ["law.k1 = 0.23, law.k2 = 0.07"]),
        ("step", {"law.k1": 0.3}, ["law.k2 = 0.07"]),
        ("step", {"law.k1": 0.3, "law.k2": 0.8}, []),
        ("stop-and-go", {}, []),
    ],
)
def test_a_users_law_is_told_of_the_parameters_that_a_built_in_scenario_gives_it(scenario, settings, named):
    notes = run(scenario, UsualNames, settings={"duration": 12, **settings}).notes
    assert [note.partition(" sets ")[2].partition(", and ")[0] for note in notes if " sets " in note] == named
