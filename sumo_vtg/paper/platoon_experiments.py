"""The experiments of the platoon engine that need no data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.design.stability import stability
from sumo_vtg.design.tuning import PAPER_ACTUATOR
from sumo_vtg.errors import InfeasibleError
from sumo_vtg.laws import VTG
from sumo_vtg.laws.vtg import WEIGHTS
from sumo_vtg.paper.experiment import Bench
from sumo_vtg.reports import sweep_figures, traffic_figures
from sumo_vtg.reports.stability_figures import stability_figure
from sumo_vtg.runs.single import run

USER_GAINS = {"law.k1": 0.23, "law.k2": 0.07}
TIME_GAPS = [1, 1.25, 1.5, 2, 2.5, 3]
WEIGHT_GRID = {key: [0.1, 0.2, 0.4, 0.6, 0.8, 1.0] for key in ("law.rho_s", "law.rho_v")}
_SAFETY = ["min_ttc_s", "tet_s", "max_drac_m_s2"]
_TIMES = ["rise_time_s", "settling_time_s"]


def note_safety(bench: Bench, summaries: Mapping[str, Mapping[str, Any]]) -> None:
    rows = [{"case": name, **{key: summary[key] for key in _SAFETY}} for name, summary in summaries.items()]
    bench.table(pd.DataFrame(rows), f"Safety in the {bench.name}.")
    for row in rows:
        for key in _SAFETY:
            bench.note(f"{bench.name}.{row['case']}.{key}", row[key])


def note_refusal(bench: Bench, claim: str, weights: tuple[float, ...], nearest: float, detail: str) -> None:
    """Try the paper's weights. If they have no solution, the row cannot be run."""
    try:
        VTG(**dict(zip(WEIGHTS, weights, strict=True)))
    except InfeasibleError as error:
        bench.note(claim, nearest, detail, cannot=str(error).partition(" These weights")[0])
    else:
        bench.note(claim, nearest, detail)


def stability_study(bench: Bench) -> None:
    for name, settings in (("ideal", {}), ("delayed", PAPER_ACTUATOR)):
        result = stability("vtg", settings=settings)
        bench.figure(name, stability_figure(result), result.verdict)
        bench.note(f"stability.{name}", result.summary["peak_gain"], result.verdict)
    solvable = result.speeds["speed"][result.speeds["riccati_solvable"]]
    bench.note("stability.solvable", solvable.min(), "on a grid of 1 m/s")


def step_study(bench: Bench) -> None:
    table = bench.sweep("time-gap", "step", "ctg,vtg", vary={"law.time_gap": TIME_GAPS}).table
    bench.figure("time_gap", sweep_figures.lines(table, _TIMES, "law.time_gap"), "After a step from 20 to 22 m/s.")
    rise, settling = (table.pivot(index="law.time_gap", columns="law", values=key) for key in _TIMES)
    bench.note("step.rise", rise["vtg"].diff().min())
    bench.note("step.settling", settling["vtg"].diff().min())
    bench.note("step.ctg_rise", (rise["ctg"] - rise["vtg"]).max())
    for time_gap in (1, 1.5, 2, 3):
        grid = bench.sweep(f"{time_gap}", "step", "vtg", vary=WEIGHT_GRID, settings={"law.time_gap": time_gap}).table
        drawing = sweep_figures.heat_maps(grid, _TIMES, list(WEIGHT_GRID))
        bench.figure(f"map_{time_gap}", drawing, f"Rise and settling over the weights, at a time gap of {time_gap} s.")
        if time_gap == 1:
            low = grid["law.rho_v"] <= grid["law.rho_s"]
            bench.note("step.weights", grid["rise_time_s"][low].mean() - grid["rise_time_s"][~low].mean())


def cut_in_study(bench: Bench) -> None:
    runs = {law: run("cut-in", law) for law in ("ctg", "vtg")}
    note_safety(bench, {law: result.summary for law, result in runs.items()})
    tables = {law: result.trajectories for law, result in runs.items()}
    bench.figure("platoon", traffic_figures.signals(tables, ("speed", "gap", "acceleration")), "The cut-in.")
    calm = {law: table["time"][np.abs(table["speed"] - 20) > 0.1].max() for law, table in tables.items()}
    bench.note("cut-in.recovery", calm["vtg"] - calm["ctg"])
