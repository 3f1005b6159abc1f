"""The experiments that run in SUMO: the two rings and the merge."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from sumo_vtg.design.stability import SPEEDS
from sumo_vtg.laws import CTG, FDSMC, IDM, Law, QuadraticSMC, Timing
from sumo_vtg.paper.experiment import ExperimentContext
from sumo_vtg.paper.platoon_experiments import record_paper_weights
from sumo_vtg.reports import sweep_figures, traffic_figures
from sumo_vtg.reports.time_space import time_space
from sumo_vtg.settings.schema import CAR_LENGTH
from sumo_vtg.simulation.running import run
from sumo_vtg.sweeps.overview import with_intervals
from sumo_vtg.sweeps.ranking import differences, rankings
from sumo_vtg.sweeps.results import Sweep
from sumo_vtg.sweeps.statistics import CHANGES, changes, summarise
from sumo_vtg.vehicle.probe import equilibrium_gap

_PAPER_WEIGHTS = (0.1, 2.0, 1.0, 0.95)  # rho_s, rho_v, rho_u and gamma in the paper's SUMO experiments
_CHOICES = {
    "entry at the desired speed": {"demand.depart_speed": "desired"},
    "no spread of desired speeds": {"humans.speed_spread": 0},
    "both of these": {"demand.depart_speed": "desired", "humans.speed_spread": 0},
    "SUMO's usual tau as the guard": {"plugin.min_tau": 1},
}
"""Alternatives to our settings of the merge, on points that the paper leaves open."""
_CHOICE_RATES, _CHOICE_SEEDS = [0.5, 1.0], 5


def _equilibrium_gap(law: Law, speed: float) -> float:
    """Return the gap in m that a law holds at a steady speed in m/s, or NaN if it has none."""
    return equilibrium_gap(law, Timing(), speed) or np.nan


def _final_speed_range(table: pd.DataFrame) -> float:
    """Return the difference between the highest and the lowest speed in the last twelfth of a run, in m/s."""
    return float(np.ptp(table["speed"][table["time"] > table["time"].max() * 11 / 12]))


def _recovery_time(table: pd.DataFrame) -> float:
    """Return the time in s from the start of the ring's last event, at 420 s, until the speeds have settled.

    They have settled once all of them stay within 0.1 m/s of each other.
    """
    speed_range = table.groupby("time")["speed"].agg(np.ptp)
    return speed_range.index[speed_range > 0.1].max() - 420


def ring_study(context: ExperimentContext) -> None:
    """Run the ring of ten cars under ctg, vtg, quadratic-smc and human drivers, and see whether its waves die out."""
    runs = {law: run("ring", law) for law in ("ctg", "vtg", "quadratic-smc")} | {"human": run("ring", penetration=0)}
    tables = {name: result.trajectories for name, result in runs.items()}
    figure = traffic_figures.signals(tables, ("speed", "oblique"))
    context.add_figure("speeds", figure, "Speeds, and oblique trajectories (position less mean speed × time).")
    pairs = {law: tables[law][tables[law]["vehicle"].isin(["car1", "car2"])] for law in ("vtg", "quadratic-smc")}
    context.add_figure("gaps", traffic_figures.signals(pairs, ("gap",)), "The gaps of the first two cars.")

    for name, law in (("acc", CTG()), ("human", IDM())):
        context.record(f"ring.length_{name}", 10 * (_equilibrium_gap(law, 20) + CAR_LENGTH))
    ctg_table = tables["ctg"]
    overridden = f"SUMO's safe speed overrode {runs['ctg'].summary['override_share']:.0%} of commands"
    context.record("ring.ctg_stops", ctg_table["speed"].min(), overridden)
    context.record("ring.ctg_onset", ctg_table["time"][ctg_table["speed"] < 0.1].min())
    for name in ("vtg", "quadratic-smc", "human"):
        context.record(f"ring.{name}", _final_speed_range(tables[name]))
    gap_difference = {law: table.groupby("time")["gap"].agg(np.ptp).max() for law, table in pairs.items()}
    context.record("ring.balance", gap_difference["vtg"] - gap_difference["quadratic-smc"])
    context.record(
        "ring.human_slower", _recovery_time(tables["human"]) - max(_recovery_time(tables[law]) for law in pairs)
    )
    record_paper_weights(context, "ring.weights", _PAPER_WEIGHTS, _final_speed_range(tables["vtg"]), "with rho_v = 0.8")


def small_ring_study(context: ExperimentContext) -> None:
    """Compare the centralized controller with vtg on the ring of five cars, after one of them brakes."""
    tables = {law: run("ring-5", law).trajectories for law in ("centralized", "vtg")}
    context.add_figure("speeds", traffic_figures.signals(tables, ("speed", "gap", "time_gap")), "Car 3 brakes at 40 s.")
    for law, table in tables.items():
        context.record(f"ring-5.{law}", _final_speed_range(table))
    for key in ("gap", "time_gap"):
        context.record(f"ring-5.{key}", np.ptp(tables["centralized"][key]) - np.ptp(tables["vtg"][key]))


def _choices_study(context: ExperimentContext, main_sweep: Sweep) -> dict[str, str]:
    """Repeat part of the merge under each of `_CHOICES`, to show how much its results depend on our settings.

    This adds two tables to the report. It returns, by claim id, the range of our value over the choices, as text for
    the scorecard's `detail`.
    """
    options = {"penetration": _CHOICE_RATES, "seeds": _CHOICE_SEEDS}
    runs_by_choice = {
        "as chosen": main_sweep.runs[
            main_sweep.runs["penetration"].isin(_CHOICE_RATES) & (main_sweep.runs["seed"] <= _CHOICE_SEEDS)
        ]
    }
    for number, (name, settings) in enumerate(_CHOICES.items(), 1):
        runs_by_choice[name] = context.sweep(f"choice-{number}", "merge", settings=settings, **options).runs
    parts = []
    for name, runs in runs_by_choice.items():
        table = summarise(runs, [], [measure for measure, _ in CHANGES.values()])
        orders = rankings(table, differences(runs, [], "outflow_veh_h"), [], "outflow_veh_h")
        parts.append(
            table.assign(choice=name, ranking=table["penetration"].map(dict(zip(_CHOICE_RATES, orders, strict=True))))
        )
    table = pd.concat(parts, ignore_index=True)
    keys, baseline = ["choice", "penetration"], table[table["law"] == "ctg"]
    caption = f"Under each choice that the paper leaves open, with {_CHOICE_SEEDS} seeds: "
    shown = with_intervals(baseline, keys, ["outflow_veh_h"], ["ranking"]).rename(columns={"outflow_veh_h": "ctg"})
    context.add_table(shown, caption + "ctg's outflow, and the ranking. > is a lead beyond the paired interval.")
    gains = table[table["law"].isin(["vtg", "vtg-0.75"])]
    context.add_table(with_intervals(gains, [*keys, "law"], list(CHANGES)), caption + "the gains over ctg, in percent.")

    details, outflow = {}, table.pivot_table("outflow_veh_h", "choice", "law")
    for rival in ("ctg", "quadratic-smc", "fd-smc"):
        details[f"merge.beats.{rival}"] = _range_text(outflow["vtg-0.75"] - outflow[rival]) + ", at 50 and 100%"
    for (law, share), rows in gains.groupby(["law", "penetration"]):
        details |= {
            f"merge.{key}.{law}.{100 * share:.0f}": _range_text(rows[f"{key}_change_pct"]) for key in ("ttc", "energy")
        }
    return details


def _range_text(values: pd.Series) -> str:
    return f"from {values.min():.0f} to {values.max():.0f} under the open choices"


def merge_study(context: ExperimentContext) -> None:
    """Sweep the merge over laws, ACC shares and seeds, and record the claims on outflow, TTC and energy."""
    result = context.sweep("study", "merge")
    runs, table, samples = result.runs, result.table, result.samples()
    figure = sweep_figures.lines(table, "outflow_veh_h", bars="std")
    context.add_figure("outflow", figure, "Outflow, with the standard deviation over ten seeds.")
    gaps = {law: result.manifest["laws"][law]["gaps"] for law in ("ctg", "quadratic-smc", "fd-smc")}
    context.add_figure("spacing", sweep_figures.spacing_policies(SPEEDS, gaps), "Spacing policies; vtg's is ctg's.")
    shown = {law: samples[law] for law in ("human", "ctg", "vtg", "vtg-0.75")}
    context.add_figure(
        "time_space",
        time_space(shown, ramp_lanes=result.scenario.report_contents().ramp_lanes),
        "The first seed, all human or all ACC.",
    )
    context.add_figure("response", traffic_figures.flow_and_speed(shown, 875), "Flow and speed after the merge.")
    vtg_rows = table[table["law"].isin(["vtg", "vtg-0.75"])]
    context.add_table(
        with_intervals(vtg_rows, ["law", "penetration"], list(CHANGES)), "Improvement over ctg, in percent."
    )

    gains = runs[["law", "penetration"]].join(changes(runs, []))
    for (law, share), rows in gains[gains["law"].isin(["vtg", "vtg-0.75"])].groupby(["law", "penetration"]):
        for key in ("ttc", "energy"):
            context.record_mean(f"merge.{key}.{law}.{100 * share:.0f}", rows[f"{key}_change_pct"])
        if (law, share) == ("vtg-0.75", 0.1):
            for key in ("outflow", "ttc", "energy"):
                context.record_mean(f"merge.conclusion.{key}", rows[f"{key}_change_pct"])

    mixed = runs[runs["penetration"] > 0]
    outflow = mixed.pivot_table("outflow_veh_h", "seed", "law")
    for rival in ("ctg", "quadratic-smc", "fd-smc"):
        context.record_mean(f"merge.beats.{rival}", outflow["vtg-0.75"] - outflow[rival])
    spread = table[table["penetration"] > 0].groupby("law")["outflow_veh_h_std"].mean()
    context.record("merge.spread", spread["vtg-0.75"] - spread["quadratic-smc"])
    full = runs[runs["penetration"] == 1].pivot(index="seed", columns="law")
    context.record_mean("merge.rho_u_outflow", full["outflow_veh_h"]["vtg-0.75"] - full["outflow_veh_h"]["vtg"])
    context.record_mean("merge.rho_u_calm", full["tet_s"]["vtg"] - full["tet_s"]["vtg-0.75"])
    for law in (QuadraticSMC(), FDSMC()):
        context.record(
            f"merge.crossing.{law.name}",
            brentq(lambda v, law=law: _equilibrium_gap(law, v) - _equilibrium_gap(CTG(), v), 10, 28),
        )
    context.record_mean("merge.fd_equation", full["outflow_veh_h"]["fd-smc"], "veh/h at 100%")
    record_paper_weights(
        context, "merge.weights", _PAPER_WEIGHTS, full["outflow_veh_h"]["vtg"].mean(), "veh/h at 100%, with rho_v = 0.8"
    )
    for claim, detail in _choices_study(context, result).items():
        context.results.values[claim]["detail"] = detail
