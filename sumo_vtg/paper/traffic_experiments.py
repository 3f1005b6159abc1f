"""The experiments in SUMO."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from sumo_vtg.design.stability import SPEEDS
from sumo_vtg.laws import CTG, FDSMC, IDM, Law, QuadraticSMC, Timing
from sumo_vtg.paper.experiment import Bench
from sumo_vtg.paper.platoon_experiments import note_refusal
from sumo_vtg.reports import sweep_figures, traffic_figures
from sumo_vtg.reports.time_space import time_space
from sumo_vtg.runs.single import run
from sumo_vtg.settings.schema import CAR_LENGTH
from sumo_vtg.sweeps.overview import with_intervals
from sumo_vtg.sweeps.ranking import differences, rankings
from sumo_vtg.sweeps.results import Sweep
from sumo_vtg.sweeps.statistics import CHANGES, changes, summarise
from sumo_vtg.vehicle.probe import equilibrium_gap

_SUMO_WEIGHTS = (0.1, 2.0, 1.0, 0.95)
_CHOICES = {
    "entry at the desired speed": {"demand.depart_speed": "desired"},
    "no spread of desired speeds": {"humans.speed_spread": 0},
    "both of these": {"demand.depart_speed": "desired", "humans.speed_spread": 0},
    "SUMO's usual tau as the guard": {"plugin.min_tau": 1},
}
"""Other answers to what the paper leaves open."""
_CHOICE_RATES, _CHOICE_SEEDS = [0.5, 1.0], 5


def _gap(law: Law, speed: float) -> float:
    return equilibrium_gap(law, Timing(), speed) or np.nan


def _late_span(table: pd.DataFrame) -> float:
    """How far apart the speeds are in the last twelfth of the run."""
    return float(np.ptp(table["speed"][table["time"] > table["time"].max() * 11 / 12]))


def _recovery(table: pd.DataFrame) -> float:
    """From the ring's last event until all speeds stay within 0.1 m/s of each other."""
    span = table.groupby("time")["speed"].agg(np.ptp)
    return span.index[span > 0.1].max() - 420


def ring_study(bench: Bench) -> None:
    runs = {law: run("ring", law) for law in ("ctg", "vtg", "quadratic-smc")} | {"human": run("ring", penetration=0)}
    tables = {name: result.trajectories for name, result in runs.items()}
    drawing = traffic_figures.signals(tables, ("speed", "oblique"))
    bench.figure("speeds", drawing, "Speeds, and oblique trajectories (position less mean speed × time).")
    pairs = {law: tables[law][tables[law]["vehicle"].isin(["car1", "car2"])] for law in ("vtg", "quadratic-smc")}
    bench.figure("gaps", traffic_figures.signals(pairs, ("gap",)), "The gaps of the first two cars.")

    for name, law in (("acc", CTG()), ("human", IDM())):
        bench.note(f"ring.length_{name}", 10 * (_gap(law, 20) + CAR_LENGTH))
    waves = tables["ctg"]
    overridden = f"SUMO's safe speed overrode {runs['ctg'].summary['override_share']:.0%} of commands"
    bench.note("ring.ctg_stops", waves["speed"].min(), overridden)
    bench.note("ring.ctg_onset", waves["time"][waves["speed"] < 0.1].min())
    for name in ("vtg", "quadratic-smc", "human"):
        bench.note(f"ring.{name}", _late_span(tables[name]))
    uneven = {law: table.groupby("time")["gap"].agg(np.ptp).max() for law, table in pairs.items()}
    bench.note("ring.balance", uneven["vtg"] - uneven["quadratic-smc"])
    bench.note("ring.human_slower", _recovery(tables["human"]) - max(_recovery(tables[law]) for law in pairs))
    note_refusal(bench, "ring.weights", _SUMO_WEIGHTS, _late_span(tables["vtg"]), "with rho_v = 0.8")


def small_ring_study(bench: Bench) -> None:
    tables = {law: run("ring-5", law).trajectories for law in ("centralized", "vtg")}
    bench.figure("speeds", traffic_figures.signals(tables, ("speed", "gap", "time_gap")), "Car 3 brakes at 40 s.")
    for law, table in tables.items():
        bench.note(f"ring-5.{law}", _late_span(table))
    for key in ("gap", "time_gap"):
        bench.note(f"ring-5.{key}", np.ptp(tables["centralized"][key]) - np.ptp(tables["vtg"][key]))


def _choices_study(bench: Bench, ours: Sweep) -> dict[str, str]:
    """How firm the merge's results are. Returns what that adds to the scorecard, by claim."""
    options = {"penetration": _CHOICE_RATES, "seeds": _CHOICE_SEEDS}
    found = {
        "as chosen": ours.runs[ours.runs["penetration"].isin(_CHOICE_RATES) & (ours.runs["seed"] <= _CHOICE_SEEDS)]
    }
    for number, (name, settings) in enumerate(_CHOICES.items(), 1):
        found[name] = bench.sweep(f"choice-{number}", "merge", settings=settings, **options).runs
    parts = []
    for name, runs in found.items():
        table = summarise(runs, [], [figure for figure, _ in CHANGES.values()])
        orders = rankings(table, differences(runs, [], "outflow_veh_h"), [], "outflow_veh_h")
        parts.append(
            table.assign(choice=name, ranking=table["penetration"].map(dict(zip(_CHOICE_RATES, orders, strict=True))))
        )
    table = pd.concat(parts, ignore_index=True)
    keys, baseline = ["choice", "penetration"], table[table["law"] == "ctg"]
    caption = f"Under each choice that the paper leaves open, with {_CHOICE_SEEDS} seeds: "
    shown = with_intervals(baseline, keys, ["outflow_veh_h"], ["ranking"]).rename(columns={"outflow_veh_h": "ctg"})
    bench.table(shown, caption + "ctg's outflow, and the ranking. > is a lead beyond the paired interval.")
    gains = table[table["law"].isin(["vtg", "vtg-0.75"])]
    bench.table(with_intervals(gains, [*keys, "law"], list(CHANGES)), caption + "the gains over ctg, in percent.")

    details, outflow = {}, table.pivot_table("outflow_veh_h", "choice", "law")
    for rival in ("ctg", "quadratic-smc", "fd-smc"):
        details[f"merge.beats.{rival}"] = _span(outflow["vtg-0.75"] - outflow[rival]) + ", at 50 and 100%"
    for (law, share), rows in gains.groupby(["law", "penetration"]):
        details |= {
            f"merge.{key}.{law}.{100 * share:.0f}": _span(rows[f"{key}_change_pct"]) for key in ("ttc", "energy")
        }
    return details


def _span(values: pd.Series) -> str:
    return f"from {values.min():.0f} to {values.max():.0f} under the open choices"


def merge_study(bench: Bench) -> None:
    result = bench.sweep("study", "merge")
    runs, table, samples = result.runs, result.table, result.samples()
    drawing = sweep_figures.lines(table, "outflow_veh_h", bars="std")
    bench.figure("outflow", drawing, "Outflow, with the standard deviation over ten seeds.")
    gaps = {law: result.manifest["laws"][law]["gaps"] for law in ("ctg", "quadratic-smc", "fd-smc")}
    bench.figure("spacing", sweep_figures.spacing_policies(SPEEDS, gaps), "Spacing policies; vtg's is ctg's.")
    shown = {law: samples[law] for law in ("human", "ctg", "vtg", "vtg-0.75")}
    bench.figure(
        "time_space",
        time_space(shown, aside=result.scenario.report_contents().ramp_lanes),
        "The first seed, all human or all ACC.",
    )
    bench.figure("response", traffic_figures.flow_and_speed(shown, 875), "Flow and speed after the merge.")
    ours = table[table["law"].isin(["vtg", "vtg-0.75"])]
    bench.table(with_intervals(ours, ["law", "penetration"], list(CHANGES)), "Improvement over ctg, in percent.")

    gains = runs[["law", "penetration"]].join(changes(runs, []))
    for (law, share), rows in gains[gains["law"].isin(["vtg", "vtg-0.75"])].groupby(["law", "penetration"]):
        for key in ("ttc", "energy"):
            bench.note_mean(f"merge.{key}.{law}.{100 * share:.0f}", rows[f"{key}_change_pct"])
        if (law, share) == ("vtg-0.75", 0.1):
            for key in ("outflow", "ttc", "energy"):
                bench.note_mean(f"merge.conclusion.{key}", rows[f"{key}_change_pct"])

    mixed = runs[runs["penetration"] > 0]
    outflow = mixed.pivot_table("outflow_veh_h", "seed", "law")
    for rival in ("ctg", "quadratic-smc", "fd-smc"):
        bench.note_mean(f"merge.beats.{rival}", outflow["vtg-0.75"] - outflow[rival])
    spread = table[table["penetration"] > 0].groupby("law")["outflow_veh_h_std"].mean()
    bench.note("merge.spread", spread["vtg-0.75"] - spread["quadratic-smc"])
    full = runs[runs["penetration"] == 1].pivot(index="seed", columns="law")
    bench.note_mean("merge.rho_u_outflow", full["outflow_veh_h"]["vtg-0.75"] - full["outflow_veh_h"]["vtg"])
    bench.note_mean("merge.rho_u_calm", full["tet_s"]["vtg"] - full["tet_s"]["vtg-0.75"])
    for law in (QuadraticSMC(), FDSMC()):
        bench.note(f"merge.crossing.{law.name}", brentq(lambda v, law=law: _gap(law, v) - _gap(CTG(), v), 10, 28))
    bench.note_mean("merge.fd_equation", full["outflow_veh_h"]["fd-smc"], "veh/h at 100%")
    note_refusal(
        bench, "merge.weights", _SUMO_WEIGHTS, full["outflow_veh_h"]["vtg"].mean(), "veh/h at 100%, with rho_v = 0.8"
    )
    for claim, detail in _choices_study(bench, result).items():
        bench.findings.values[claim]["detail"] = detail
