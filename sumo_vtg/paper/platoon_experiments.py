"""The experiments that run without SUMO and need no field data, and helpers that other experiments share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sumo_vtg.design.stability import stability
from sumo_vtg.design.tuning import PAPER_ACTUATOR
from sumo_vtg.errors import InfeasibleError
from sumo_vtg.laws import VTG
from sumo_vtg.laws.vtg import WEIGHTS
from sumo_vtg.paper.experiment import ExperimentContext
from sumo_vtg.reports import sweep_figures, traffic_figures
from sumo_vtg.reports.stability_figures import stability_figure
from sumo_vtg.simulation.running import run

# The gains that all cars share when the time gap and the weights are varied behind the recorded leader.
FIXED_GAINS = {"law.k1": 0.23, "law.k2": 0.07}
TIME_GAPS = [1, 1.25, 1.5, 2, 2.5, 3]  # s
WEIGHT_GRID = {key: [0.1, 0.2, 0.4, 0.6, 0.8, 1.0] for key in ("law.rho_s", "law.rho_v")}
_SAFETY_MEASURES = ["min_ttc_s", "tet_s", "max_drac_m_s2"]
_STEP_MEASURES = ["rise_time_s", "settling_time_s"]


def record_safety(context: ExperimentContext, summaries: Mapping[str, Mapping[str, Any]]) -> None:
    """Add a table of each case's minimum TTC, TET and maximum DRAC, and record each value for its claim.

    `summaries` maps the name of a case to its run's summary. A claim's id is "experiment.case.measure".
    """
    rows = [{"case": name, **{key: summary[key] for key in _SAFETY_MEASURES}} for name, summary in summaries.items()]
    context.add_table(pd.DataFrame(rows), f"Safety in the {context.name}.")
    for row in rows:
        for key in _SAFETY_MEASURES:
            context.record(f"{context.name}.{row['case']}.{key}", row[key])


def record_paper_weights(
    context: ExperimentContext, claim: str, weights: tuple[float, ...], ours: float, detail: str
) -> None:
    """Record a claim that rests on vtg weights from the paper, given as (rho_s, rho_v, rho_u, gamma).

    `ours` is the value that we get with our own weights. If the Riccati equation has no solution for the paper's
    weights, the claim is marked as one that cannot be run.
    """
    try:
        VTG(**dict(zip(WEIGHTS, weights, strict=True)))
    except InfeasibleError as error:
        context.record(claim, ours, detail, cannot=error.cause)
    else:
        context.record(claim, ours, detail)


def stability_study(context: ExperimentContext) -> None:
    """Check vtg's string stability, with an ideal actuator and with the paper's lag and delay."""
    for name, settings in (("ideal", {}), ("delayed", PAPER_ACTUATOR)):
        result = stability("vtg", settings=settings)
        context.add_figure(name, stability_figure(result), result.verdict)
        context.record(f"stability.{name}", result.summary["peak_gain"], result.verdict)
    solvable = result.speeds["speed"][result.speeds["riccati_solvable"]]
    context.record("stability.solvable", solvable.min(), "on a grid of 1 m/s")


def step_study(context: ExperimentContext) -> None:
    """Measure the rise and settling times after a step in the leader's speed, over time gaps and vtg's weights."""
    table = context.sweep("time-gap", "step", "ctg,vtg", vary={"law.time_gap": TIME_GAPS}).table
    context.add_figure(
        "time_gap", sweep_figures.lines(table, _STEP_MEASURES, "law.time_gap"), "After a step from 20 to 22 m/s."
    )
    rise, settling = (table.pivot(index="law.time_gap", columns="law", values=key) for key in _STEP_MEASURES)
    context.record("step.rise", rise["vtg"].diff().min())
    context.record("step.settling", settling["vtg"].diff().min())
    context.record("step.ctg_rise", (rise["ctg"] - rise["vtg"]).max())
    for time_gap in (1, 1.5, 2, 3):
        grid = context.sweep(f"{time_gap}", "step", "vtg", vary=WEIGHT_GRID, settings={"law.time_gap": time_gap}).table
        figure = sweep_figures.heat_maps(grid, _STEP_MEASURES, list(WEIGHT_GRID))
        context.add_figure(
            f"map_{time_gap}", figure, f"Rise and settling over the weights, at a time gap of {time_gap} s."
        )
        if time_gap == 1:
            low = grid["law.rho_v"] <= grid["law.rho_s"]
            context.record("step.weights", grid["rise_time_s"][low].mean() - grid["rise_time_s"][~low].mean())


def cut_in_study(context: ExperimentContext) -> None:
    """Compare how safely ctg and vtg handle a car that cuts in, and how soon their speeds recover."""
    runs = {law: run("cut-in", law) for law in ("ctg", "vtg")}
    record_safety(context, {law: result.summary for law, result in runs.items()})
    tables = {law: result.trajectories for law, result in runs.items()}
    context.add_figure("platoon", traffic_figures.signals(tables, ("speed", "gap", "acceleration")), "The cut-in.")
    recovered_at = {law: table["time"][np.abs(table["speed"] - 20) > 0.1].max() for law, table in tables.items()}
    context.record("cut-in.recovery", recovered_at["vtg"] - recovered_at["ctg"])
