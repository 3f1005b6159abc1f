"""The experiments that need OpenACC."""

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
from sumo_vtg.paper.experiment import Bench
from sumo_vtg.paper.platoon_experiments import TIME_GAPS, USER_GAINS, WEIGHT_GRID, note_refusal, note_safety
from sumo_vtg.platoon.replay import load_recording_scenario
from sumo_vtg.readers import read_recording
from sumo_vtg.reports import field_figures, sweep_figures, traffic_figures
from sumo_vtg.runs.single import replay
from sumo_vtg.settings.cars import PAPER_CARS
from sumo_vtg.settings.schema import PLATOON_SET_SPEED

START, END = 100.0, 1885.0  # s; the part of the paper's run in which all cars follow
_CARS = [car.name for car in PAPER_CARS]
_PLATOON = {"cars": _CARS, "start": START, "end": END}
# The paper does not name the weights of its replay. These are in the authors' script.
_LAWS = {"ctg": "ctg", "vtg": VTG(rho_s=0.2, rho_v=0.3, rho_u=1.0, gamma=0.9)}
_HUMAN_RUNS = r"ASta_040719_platoon(?:3|10)(?!\d)"
_SHOWN = ["mean_l2_gain", "min_ttc_s", "energy_kwh_100km"]


def field_study(bench: Bench) -> None:
    analysis = analyze(bench.data.campaigns)
    followers = analysis.followers
    # Trimmed copies have lost their metadata, but the run's name tells it.
    bare = followers["setting"] == "unknown"
    paper_run = bare & (followers["file"] == bench.data.paper_run.name)
    followers.loc[paper_run, "setting"] = "min"
    followers.loc[paper_run, "model"] = [_CARS[place - 1] for place in followers["place"][paper_run]]
    followers.loc[bare & followers["file"].str.contains(_HUMAN_RUNS, case=False), ["setting", "model"]] = "human"
    tables = analysis.by_setting()
    bench.figure("distributions", field_figures.distributions(tables, True), "Accelerations, time gaps and TTC.")
    bench.figure("gains", field_figures.gains(followers), "L2 gains by setting, place and car.")

    calm = {name: 100 * (table["acceleration"].abs() <= 0.5).mean() for name, table in tables.items()}
    bench.note("field.calm", min(calm.values()), ", ".join(f"{name} {share:.0f}%" for name, share in calm.items()))
    # The paper takes every estimate, but one that cannot be trusted would decide these medians.
    trusted, every = (_gain_findings(rows) for rows in (followers[followers["l2_gain_reliable"]], followers))
    counts = followers[followers["l2_gain_reliable"]]["setting"].value_counts()
    basis = f"trusted gains from {len(analysis.recordings)} files: " + ", ".join(
        f"{n} {key}" for key, n in counts.items()
    )
    for claim, value in trusted.items():
        bench.note(f"field.{claim}", value, f"{basis}; {every[claim]:.3g} with all {len(followers)}")


def _gain_findings(followers: pd.DataFrame) -> dict[str, float]:
    short, long, human = (followers[followers["setting"] == setting] for setting in ("min", "max", "human"))
    acc = pd.concat([short, long])
    by_car = (long.groupby("model")["l2_gain"].median() - short.groupby("model")["l2_gain"].median()).dropna()
    first, best = short["place"] == 1, acc["model"].str.contains("audi|jaguar|tesla", case=False)
    return {
        "unstable": short["l2_gain"].median(),
        "max_setting": long["l2_gain"].median() - short["l2_gain"].median(),
        "same_car": 100 * (by_car < 0).mean(),
        "humans": 100 * (human["l2_gain"] < 1).mean(),
        "first": short["l2_gain"][first].median() - short["l2_gain"][~first].median(),
        "makes": acc["l2_gain"][best].median() - acc["l2_gain"][~best].median(),
    }


def _replays(bench: Bench, settings: dict[str, Any]) -> dict[str, Any]:
    given = {"cars": _CARS, "start": START, "end": END, "settings": settings}
    return {name: replay(bench.data.paper_run, law, **given) for name, law in _LAWS.items()}  # type: ignore[arg-type]


def _excerpt(tables: dict[str, pd.DataFrame], middle: float, span: float) -> dict[str, pd.DataFrame]:
    middle = min(max(middle, START + span / 2), END - span / 2)
    return {name: table[(table["time"] - middle).abs() <= span / 2] for name, table in tables.items()}


def replay_study(bench: Bench) -> None:
    runs, recorded = _replays(bench, {}), analyze(bench.data.paper_run, start=START, end=END)
    tables = {"recorded": runs["ctg"].recorded, **{name: run.trajectories for name, run in runs.items()}}
    followers = {"recorded": recorded.followers, **{name: run.vehicles for name, run in runs.items()}}
    note_safety(bench, {"recorded": recorded.summary, **{name: run.summary for name, run in runs.items()}})
    worst = tables["recorded"]["time"][ttc(tables["recorded"]).idxmin()]
    signals, danger = ("speed", "gap", "time_gap"), _excerpt(tables, worst, 60)
    bench.figure("platoon", traffic_figures.signals(_excerpt(tables, worst, 400), signals), "400 s of the replay.")
    bench.figure("indicators", field_figures.indicators(followers), "Measures along the platoon.")
    bench.figure("distributions", field_figures.distributions(tables), "Accelerations, time gaps and TTC by law.")
    drawing = traffic_figures.signals(danger, ("speed", "gap", "acceleration"))
    bench.figure("danger", drawing, f"The recording's most dangerous moment, at {worst:g} s.")

    def lead(key: str) -> float:
        """How far vtg's mean lies above the better of the other two."""
        means = {name: rows[key].mean() for name, rows in followers.items()}
        return means["vtg"] - min(means["ctg"], means["recorded"])

    bench.note("replay.l2_gain", lead("l2_gain"))
    bench.note("replay.energy", lead("energy_kwh_100km"))
    gaps = {name: table["time_gap"].dropna() for name, table in tables.items()}
    bench.note("replay.headway", gaps["vtg"].mean() - min(gaps["ctg"].mean(), gaps["recorded"].mean()))
    bench.note("replay.headway_spread", gaps["vtg"].std() / min(gaps["ctg"].std(), gaps["recorded"].std()))
    least = tables["vtg"].dropna(subset="gap").groupby("vehicle", sort=False)["time_gap"].min().to_numpy()
    bench.note("replay.headway_floor", (least - [car.parameters["time_gap"] for car in PAPER_CARS]).min())
    braking = {name: -table.dropna(subset="gap")["acceleration"].min() for name, table in danger.items()}
    bench.note("replay.danger", braking["vtg"] - braking["recorded"], f"hardest braking {braking['vtg']:.2f} m/s²")


def calibration_study(bench: Bench) -> None:
    fitted = calibrate(bench.data.paper_run, progress=bench.progress)
    rows = [
        {"car": name, **fit.car.parameters, "cost": fit.cost} for name, fit in zip(_CARS, fitted.fits, strict=False)
    ]
    bench.table(pd.DataFrame(rows), "ctg fitted to each follower of the whole run.")
    comparisons = {name: fit.comparison for name, fit in zip(_CARS, fitted.fits, strict=False)}
    bench.figure("fits", field_figures.fits(comparisons, "ctg"), "Each fitted car behind its recorded leader.")
    bench.note("calibration.time_gap", fitted.fits[1].car.parameters["time_gap"])


def delay_study(bench: Bench) -> None:
    ideal, delayed = _replays(bench, {}), _replays(bench, PAPER_ACTUATOR)
    tables = _excerpt({name: run.trajectories for name, run in delayed.items()}, (START + END) / 2, 400)
    bench.figure("platoon", traffic_figures.signals(tables), "400 s with a lag of 0.1 s and a delay of 0.2 s.")
    followers = {name: run.vehicles for name, run in delayed.items()}
    bench.figure("indicators", field_figures.indicators(followers), "Measures with that lag and delay.")
    for law, key in (("vtg", "mean_l2_gain"), ("ctg", "mean_l2_gain"), ("vtg", "min_ttc_s")):
        bench.note(f"delay.{law}.{key}", delayed[law].summary[key] - ideal[law].summary[key])

    axis = dict.fromkeys(PAPER_ACTUATOR, np.arange(11) / 10)
    table = bench.sweep("map", bench.data.paper_run, _LAWS, vary=axis, settings=_PLATOON).table
    bench.figure("map", sweep_figures.heat_maps(table, _SHOWN, list(axis)), "Measures over lag and delay.")
    for law, rows in table.groupby("law"):
        total = (rows["actuator.lag"] + rows["actuator.delay"]).round(1)
        crashes = total[rows["collisions"] > 0]
        detail = "the grid's step is 0.1 s" if len(crashes) else "no collision up to 1 s of each"
        bench.note(f"delay.{law}.threshold", crashes.min() - 0.05 if len(crashes) else total.max(), detail)


def weights_study(bench: Bench) -> None:
    settings, file = {"start": START, "end": END, **USER_GAINS}, bench.data.paper_run
    table = bench.sweep("time-gap", file, "ctg,vtg", vary={"law.time_gap": TIME_GAPS}, settings=settings).table
    bench.figure("time_gap", sweep_figures.lines(table, _SHOWN, "law.time_gap"), "Measures by time gap setting.")
    gains = table.pivot(index="law.time_gap", columns="law", values="mean_l2_gain")
    bench.note("weights.level", np.ptp(gains["vtg"]))
    bench.note("weights.converge", abs(gains["ctg"].iloc[-1] - gains["vtg"].iloc[-1]))
    for time_gap in (1, 1.5, 2, 3):
        chosen = {**settings, "law.time_gap": time_gap}
        grid = bench.sweep(f"{time_gap}", file, "vtg", vary=WEIGHT_GRID, settings=chosen).table
        drawing = sweep_figures.heat_maps(grid, _SHOWN, list(WEIGHT_GRID))
        bench.figure(f"map_{time_gap}", drawing, f"Measures over the weights, at a time gap of {time_gap} s.")
        if time_gap == 1:
            solvable = grid["mean_l2_gain"].dropna()
            detail = f"{len(solvable)} of {len(grid)} pairs of weights have a solution"
            bench.note("weights.robust", solvable.max() - gains["ctg"][1], detail)


def _second_acc_runs(bench: Bench) -> Iterator[Path]:
    for path in bench.data.campaigns:
        if path != bench.data.paper_run and re.match("asta", path.name, re.I):
            try:
                recording = read_recording(path)
            except InputError:
                continue
            if set(recording.settings.values()) == {"min"} and (recording.table["law"] == "acc").any():
                yield path


def tuning_study(bench: Bench) -> None:
    second = next(_second_acc_runs(bench), None)
    other, file = second or bench.data.motorway, bench.data.paper_run
    tuned = tune(file, validate=other, start=START, end=END, settings={"cars": _CARS}, progress=bench.progress)
    bench.table(tuned.cases, f"The tuned weights, validated on {other.name if other else 'no file'}.")
    bench.figure("convergence", field_figures.convergence(tuned.history), "The best cost so far.")
    ideal = tuned.cases.iloc[0]
    for key in WEIGHTS:
        bench.note(f"tuning.{key}", ideal[key])
    objective = Objective(load_recording_scenario(file, START, END, {"cars": _CARS}))
    theirs = objective(np.array([0.1, 0.73, 0.56, 1.0]))
    bench.note("tuning.cost", 100 * (theirs / ideal["cost"] - 1), f"{theirs:.3f} against our {ideal['cost']:.3f}")
    ours = ", ".join(f"{key} = {tuned.cases.iloc[1][key]:g}" for key in WEIGHTS)
    note_refusal(
        bench, "tuning.delay_weights", (0.01, 1.0, 0.95, 0.92), tuned.cases.iloc[1]["rho_v"], f"we find {ours}"
    )

    for name, (_, case) in zip(("ideal", "delayed"), tuned.cases.iterrows(), strict=True):
        cannot = "" if second else "The paper validates on a second AstaZero ACC run, and none is in the data folder."
        lead = case["validation_cost"] - case["ctg_validation_cost"] if other else None
        bench.note(f"tuning.validation_{name}", lead, f"on {other.name}" if other else "", cannot=cannot)
        if other:
            laws = {"ctg": "ctg", "vtg": VTG(**case[list(WEIGHTS)])}
            settings = {
                "actuator.lag": case["lag"],
                "actuator.delay": case["delay"],
                "cruise.set_speed": PLATOON_SET_SPEED,
            }
            runs = {label: replay(other, law, cars=_CARS, settings=settings) for label, law in laws.items()}
            drawing = traffic_figures.signals({label: run.trajectories for label, run in runs.items()})
            bench.figure(f"{name}_platoon", drawing, f"The tuned weights on {other.name}, {case['case']}.")
            drawing = field_figures.indicators({label: run.vehicles for label, run in runs.items()})
            bench.figure(f"{name}_indicators", drawing, f"Their measures, {case['case']}.")
