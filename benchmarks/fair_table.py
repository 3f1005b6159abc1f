"""Give each law the same search for its best parameters, and judge the winners on another road and other seeds.

Usage: python benchmarks/fair_table.py FOLDER

It takes about half an hour on two cores, and resumes.
"""

import sys
import warnings
from pathlib import Path

from sumo_vtg import optimize, report, sweep
from sumo_vtg.display.numbers import with_interval
from sumo_vtg.laws import LAWS
from sumo_vtg.settings.schema import PAPER_ACTUATOR

# The gap at rest is the same for all, since a shorter one raises any law's outflow.
SETTINGS = PAPER_ACTUATOR | {"safety.filter": True, "law.standstill": 2}
TIME_GAP, K1, K2, MARGIN, RATE = (0.3, 2), (0.02, 1), (0.03, 2), (2, 4), (0.05, 2)
WEIGHTS = {"rho_s": (0.01, 2), "rho_v": (0.01, 2), "rho_u": (0.1, 10), "gamma": (0.8, 1)}
SEARCHES = {
    "ctg": ("ctg", {"time_gap": TIME_GAP, "k1": K1, "k2": K2}),
    "vtg-weights": ("vtg", {"time_gap": TIME_GAP, **WEIGHTS}),
    "vtg": ("vtg", {"time_gap": TIME_GAP, **WEIGHTS, "k1": K1, "k2": K2}),
    "quadratic-smc": ("quadratic-smc", {"linear": (0, 2), "quadratic": (0.0005, 0.05), "rate": RATE}),
    "fd-smc": ("fd-smc", {"length": (5, 80), "free_speed": (25, 120), "rate": RATE}),
    "idm": ("idm", {"time_gap": TIME_GAP, "accel": (0.5, 3), "decel": (1, 5)}),
    "robust-vtg": ("robust-vtg", {"time_gap": TIME_GAP, "k1": K1, "margin": MARGIN}),
    "compact-vtg": ("compact-vtg", {"time_gap": TIME_GAP, "low_time_gap": TIME_GAP, "k1": K1, "margin": MARGIN}),
    "ploeg": ("ploeg", {"time_gap": TIME_GAP, "fallback_time_gap": TIME_GAP, "kp": (0.05, 1), "kd": (0.2, 2)}),
}


def search(label, folder):
    """Return the law with its best parameters, or None if no candidate was string-stable."""
    law, ranges = SEARCHES[label]
    result = optimize(
        "motorway",
        law,
        vary={f"law.{key}": ends for key, ends in ranges.items()},
        maximize="outflow_veh_h",
        require="string-stable,collisions<=0",
        budget=30,
        seeds=2,
        penetration=0.5,
        settings=SETTINGS | {"road.lanes": 1},
        out=folder / label,
    )
    report(result.folder)
    print(f"{label}:", *result.findings, *result.notes, "\n", flush=True)
    return result.best and LAWS[law](**{key.removeprefix("law."): value for key, value in result.best.items()})


def main(folder):
    winners = {label: law for label in SEARCHES if (law := search(label, folder))}
    result = sweep(
        "motorway", winners, penetration=[0, 0.5], seeds=10, first_seed=101, settings=SETTINGS, out=folder / "judged"
    )
    report(result.folder)
    for row in result.table.to_dict("records"):
        cells = [
            with_interval(row[key], row[f"{key}_ci95"])
            for key in ("outflow_veh_h", "change_vs_humans_pct", "fuel_g_km")
        ]
        shares = [f"{key} {row[key]:.1%}" for key in ("filter_share", "override_share")]
        print(row["law"], *cells, *shares, row["limited_by"], f"ahead of {row['ahead_of']}", sep=" | ")
    print(*result.rankings, *result.notes, sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))
