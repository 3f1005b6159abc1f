"""The experiments that need the OpenACC recordings."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.design.calibration import calibrate
from sumo_vtg.design.field import analyze
from sumo_vtg.design.tuning import PAPER_ACTUATOR, Objective, tune
from sumo_vtg.errors import InputError
from sumo_vtg.laws import VTG
from sumo_vtg.laws.vtg import WEIGHTS
from sumo_vtg.measures.table import ttc
from sumo_vtg.paper.experiment import ExperimentContext
from sumo_vtg.paper.platoon_experiments import FIXED_GAINS, TIME_GAPS, WEIGHT_GRID, record_paper_weights, record_safety
from sumo_vtg.platoon.replay import load_recording_scenario
from sumo_vtg.readers import read_recording
from sumo_vtg.reports import field_figures, sweep_figures, traffic_figures
from sumo_vtg.settings.cars import PAPER_CARS
from sumo_vtg.settings.schema import PLATOON_SET_SPEED
from sumo_vtg.simulation.running import replay

START, END = 100.0, 1885.0  # s; the part of the paper's run in which all cars follow
_CARS = [car.name for car in PAPER_CARS]
_PLATOON_SETTINGS = {"cars": _CARS, "start": START, "end": END}
# The paper does not name the weights of its replay. These are in the authors' script.
_LAWS = {"ctg": "ctg", "vtg": VTG(rho_s=0.2, rho_v=0.3, rho_u=1.0, gamma=0.9)}
_HUMAN_RUNS = r"ASta_040719_platoon(?:3|10)(?!\d)"
_PLOTTED_MEASURES = ["mean_l2_gain", "min_ttc_s", "energy_kwh_100km"]


def field_study(context: ExperimentContext) -> None:
    """Measure the accelerations and L2 gains of the recorded ACC cars and human drivers in all campaigns."""
    analysis = analyze(context.recordings.campaigns)
    followers = analysis.followers
    # Trimmed copies of the files lack the header with the setting and the cars, so take those from the run's name.
    no_metadata = followers["setting"] == "unknown"
    paper_run = no_metadata & (followers["file"] == context.recordings.paper_run.name)
    followers.loc[paper_run, "setting"] = "min"
    followers.loc[paper_run, "model"] = [_CARS[place - 1] for place in followers["place"][paper_run]]
    followers.loc[no_metadata & followers["file"].str.contains(_HUMAN_RUNS, case=False), ["setting", "model"]] = "human"
    tables = analysis.by_setting()
    context.add_figure("distributions", field_figures.distributions(tables, True), "Accelerations, time gaps and TTC.")
    context.add_figure("gains", field_figures.gains(followers), "L2 gains by setting, place and car.")

    gentle_pct = {name: 100 * (table["acceleration"].abs() <= 0.5).mean() for name, table in tables.items()}
    context.record(
        "field.calm", min(gentle_pct.values()), ", ".join(f"{name} {share:.0f}%" for name, share in gentle_pct.items())
    )
    # The paper uses every estimate of the gain. Unreliable ones would decide these medians, so our value leaves them
    # out, and the detail gives the value with all of them.
    trusted, unfiltered = (_gain_claims(rows) for rows in (followers[followers["l2_gain_reliable"]], followers))
    counts = followers[followers["l2_gain_reliable"]]["setting"].value_counts()
    basis = f"trusted gains from {len(analysis.recordings)} files: " + ", ".join(
        f"{n} {key}" for key, n in counts.items()
    )
    for claim, value in trusted.items():
        context.record(f"field.{claim}", value, f"{basis}; {unfiltered[claim]:.3g} with all {len(followers)}")


def _gain_claims(followers: pd.DataFrame) -> dict[str, float]:
    """Compute our value for each of the paper's claims about recorded L2 gains, by its id after "field.".

    `followers` has a row for each recorded follower. `claims.toml` says what each value means.
    """
    short, long, human = (followers[followers["setting"] == setting] for setting in ("min", "max", "human"))
    acc = pd.concat([short, long])
    by_car = (long.groupby("model")["l2_gain"].median() - short.groupby("model")["l2_gain"].median()).dropna()
    is_first, is_best_make = short["place"] == 1, acc["model"].str.contains("audi|jaguar|tesla", case=False)
    return {
        "unstable": short["l2_gain"].median(),
        "max_setting": long["l2_gain"].median() - short["l2_gain"].median(),
        "same_car": 100 * (by_car < 0).mean(),
        "humans": 100 * (human["l2_gain"] < 1).mean(),
        "first": short["l2_gain"][is_first].median() - short["l2_gain"][~is_first].median(),
        "makes": acc["l2_gain"][is_best_make].median() - acc["l2_gain"][~is_best_make].median(),
    }


def _replays(context: ExperimentContext, settings: dict[str, Any]) -> dict[str, Any]:
    """Replay the paper's run with its cars under ctg and under vtg, and return the runs by law."""
    given = {"cars": _CARS, "start": START, "end": END, "settings": settings}
    return {name: replay(context.recordings.paper_run, law, **given) for name, law in _LAWS.items()}  # type: ignore[arg-type]


def _excerpt(tables: dict[str, pd.DataFrame], middle: float, span: float) -> dict[str, pd.DataFrame]:
    """Cut each table to `span` seconds around the time `middle`. The window is moved to fit between START and END."""
    middle = min(max(middle, START + span / 2), END - span / 2)
    return {name: table[(table["time"] - middle).abs() <= span / 2] for name, table in tables.items()}


def replay_study(context: ExperimentContext) -> None:
    """Compare ctg and vtg behind the recorded leader with each other and with the recorded followers."""
    runs, recorded = _replays(context, {}), analyze(context.recordings.paper_run, start=START, end=END)
    tables = {"recorded": runs["ctg"].recorded, **{name: run.trajectories for name, run in runs.items()}}
    followers = {"recorded": recorded.followers, **{name: run.vehicles for name, run in runs.items()}}
    record_safety(context, {"recorded": recorded.summary, **{name: run.summary for name, run in runs.items()}})
    min_ttc_time = tables["recorded"]["time"][ttc(tables["recorded"]).idxmin()]
    signals, danger = ("speed", "gap", "time_gap"), _excerpt(tables, min_ttc_time, 60)
    context.add_figure(
        "platoon", traffic_figures.signals(_excerpt(tables, min_ttc_time, 400), signals), "400 s of the replay."
    )
    context.add_figure("indicators", field_figures.indicators(followers), "Measures along the platoon.")
    context.add_figure("distributions", field_figures.distributions(tables), "Accelerations, time gaps and TTC by law.")
    figure = traffic_figures.signals(danger, ("speed", "gap", "acceleration"))
    context.add_figure("danger", figure, f"The recording's most dangerous moment, at {min_ttc_time:g} s.")

    def vtg_excess(key: str) -> float:
        """Return vtg's mean of a measure, less the lower of the means of ctg and of the recording."""
        means = {name: rows[key].mean() for name, rows in followers.items()}
        return means["vtg"] - min(means["ctg"], means["recorded"])

    context.record("replay.l2_gain", vtg_excess("l2_gain"))
    context.record("replay.energy", vtg_excess("energy_kwh_100km"))
    time_gaps = {name: table["time_gap"].dropna() for name, table in tables.items()}
    context.record(
        "replay.headway", time_gaps["vtg"].mean() - min(time_gaps["ctg"].mean(), time_gaps["recorded"].mean())
    )
    context.record(
        "replay.headway_spread", time_gaps["vtg"].std() / min(time_gaps["ctg"].std(), time_gaps["recorded"].std())
    )
    min_time_gaps = tables["vtg"].dropna(subset="gap").groupby("vehicle", sort=False)["time_gap"].min().to_numpy()
    context.record("replay.headway_floor", (min_time_gaps - [car.parameters["time_gap"] for car in PAPER_CARS]).min())
    braking = {name: -table.dropna(subset="gap")["acceleration"].min() for name, table in danger.items()}
    context.record("replay.danger", braking["vtg"] - braking["recorded"], f"hardest braking {braking['vtg']:.2f} m/s²")


def calibration_study(context: ExperimentContext) -> None:
    """Fit ctg to each follower of the paper's run, and record the time gap fitted to the second follower."""
    fitted = calibrate(context.recordings.paper_run, progress=context.progress)
    rows = [
        {"car": name, **fit.car.parameters, "cost": fit.cost} for name, fit in zip(_CARS, fitted.fits, strict=False)
    ]
    context.add_table(pd.DataFrame(rows), "ctg fitted to each follower of the whole run.")
    comparisons = {name: fit.comparison for name, fit in zip(_CARS, fitted.fits, strict=False)}
    context.add_figure("fits", field_figures.fits(comparisons, "ctg"), "Each fitted car behind its recorded leader.")
    context.record("calibration.time_gap", fitted.fits[1].car.parameters["time_gap"])


def delay_study(context: ExperimentContext) -> None:
    """Repeat the replay with actuator lag and delay, and find the sum of the two at which each law first collides."""
    ideal, delayed = _replays(context, {}), _replays(context, PAPER_ACTUATOR)
    tables = _excerpt({name: run.trajectories for name, run in delayed.items()}, (START + END) / 2, 400)
    context.add_figure("platoon", traffic_figures.signals(tables), "400 s with a lag of 0.1 s and a delay of 0.2 s.")
    followers = {name: run.vehicles for name, run in delayed.items()}
    context.add_figure("indicators", field_figures.indicators(followers), "Measures with that lag and delay.")
    for law, key in (("vtg", "mean_l2_gain"), ("ctg", "mean_l2_gain"), ("vtg", "min_ttc_s")):
        context.record(f"delay.{law}.{key}", delayed[law].summary[key] - ideal[law].summary[key])

    axis = dict.fromkeys(PAPER_ACTUATOR, np.arange(11) / 10)
    table = context.sweep("map", context.recordings.paper_run, _LAWS, vary=axis, settings=_PLATOON_SETTINGS).table
    context.add_figure(
        "map", sweep_figures.heat_maps(table, _PLOTTED_MEASURES, list(axis)), "Measures over lag and delay."
    )
    for law, rows in table.groupby("law"):
        total = (rows["actuator.lag"] + rows["actuator.delay"]).round(1)
        crashes = total[rows["collisions"] > 0]
        detail = "the grid's step is 0.1 s" if len(crashes) else "no collision up to 1 s of each"
        # The threshold lies between the first total that collides and the one before, so take half a step off.
        context.record(f"delay.{law}.threshold", crashes.min() - 0.05 if len(crashes) else total.max(), detail)


def weights_study(context: ExperimentContext) -> None:
    """Vary the time gap setting and vtg's weights behind the recorded leader, and compare the L2 gains."""
    settings, file = {"start": START, "end": END, **FIXED_GAINS}, context.recordings.paper_run
    table = context.sweep("time-gap", file, "ctg,vtg", vary={"law.time_gap": TIME_GAPS}, settings=settings).table
    context.add_figure(
        "time_gap", sweep_figures.lines(table, _PLOTTED_MEASURES, "law.time_gap"), "Measures by time gap setting."
    )
    gains = table.pivot(index="law.time_gap", columns="law", values="mean_l2_gain")
    context.record("weights.level", np.ptp(gains["vtg"]))
    context.record("weights.converge", abs(gains["ctg"].iloc[-1] - gains["vtg"].iloc[-1]))
    for time_gap in (1, 1.5, 2, 3):
        chosen = {**settings, "law.time_gap": time_gap}
        grid = context.sweep(f"{time_gap}", file, "vtg", vary=WEIGHT_GRID, settings=chosen).table
        figure = sweep_figures.heat_maps(grid, _PLOTTED_MEASURES, list(WEIGHT_GRID))
        context.add_figure(f"map_{time_gap}", figure, f"Measures over the weights, at a time gap of {time_gap} s.")
        if time_gap == 1:
            solvable = grid["mean_l2_gain"].dropna()
            detail = f"{len(solvable)} of {len(grid)} pairs of weights have a solution"
            context.record("weights.robust", solvable.max() - gains["ctg"][1], detail)


def _second_acc_runs(context: ExperimentContext) -> Iterator[Path]:
    """Yield the readable AstaZero runs, other than the paper's, in which ACC drove at the minimum time gap setting."""
    for path in context.recordings.campaigns:
        if path != context.recordings.paper_run and re.match("asta", path.name, re.I):
            try:
                recording = read_recording(path)
            except InputError:
                continue
            if set(recording.settings.values()) == {"min"} and (recording.table["law"] == "acc").any():
                yield path


def tuning_study(context: ExperimentContext) -> None:
    """Tune vtg's weights on the paper's run, without and with delay, and validate them on another recording."""
    second_run = next(_second_acc_runs(context), None)
    validation_file, file = second_run or context.recordings.motorway, context.recordings.paper_run
    tuned = tune(
        file, validate=validation_file, start=START, end=END, settings={"cars": _CARS}, progress=context.progress
    )
    context.add_table(
        tuned.cases, f"The tuned weights, validated on {validation_file.name if validation_file else 'no file'}."
    )
    context.add_figure("convergence", field_figures.convergence(tuned.history), "The best cost so far.")
    ideal = tuned.cases.iloc[0]
    for key in WEIGHTS:
        context.record(f"tuning.{key}", ideal[key])
    objective = Objective(load_recording_scenario(file, START, END, {"cars": _CARS}))
    paper_cost = objective(np.array([0.1, 0.73, 0.56, 1.0]))  # the paper's tuned weights without delay
    context.record(
        "tuning.cost", 100 * (paper_cost / ideal["cost"] - 1), f"{paper_cost:.3f} against our {ideal['cost']:.3f}"
    )
    ours = ", ".join(f"{key} = {tuned.cases.iloc[1][key]:g}" for key in WEIGHTS)
    record_paper_weights(
        context, "tuning.delay_weights", (0.01, 1.0, 0.95, 0.92), tuned.cases.iloc[1]["rho_v"], f"we find {ours}"
    )

    for name, (_, case) in zip(("ideal", "delayed"), tuned.cases.iterrows(), strict=True):
        cannot = (
            "" if second_run else "The paper validates on a second AstaZero ACC run, and none is in the data folder."
        )
        cost_over_ctg = case["validation_cost"] - case["ctg_validation_cost"] if validation_file else None
        context.record(
            f"tuning.validation_{name}",
            cost_over_ctg,
            f"on {validation_file.name}" if validation_file else "",
            cannot=cannot,
        )
        if validation_file:
            laws = {"ctg": "ctg", "vtg": VTG(**case[list(WEIGHTS)])}
            settings = {
                "actuator.lag": case["lag"],
                "actuator.delay": case["delay"],
                "cruise.set_speed": PLATOON_SET_SPEED,
            }
            runs = {label: replay(validation_file, law, cars=_CARS, settings=settings) for label, law in laws.items()}
            figure = traffic_figures.signals({label: run.trajectories for label, run in runs.items()})
            context.add_figure(
                f"{name}_platoon", figure, f"The tuned weights on {validation_file.name}, {case['case']}."
            )
            figure = field_figures.indicators({label: run.vehicles for label, run in runs.items()})
            context.add_figure(f"{name}_indicators", figure, f"Their measures, {case['case']}.")
