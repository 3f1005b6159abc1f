"""What the plugin itself does to a result: the humans' IDM through the plugin, beside SUMO's own IDM.

Usage: python benchmarks/footprint.py
"""

import warnings
from tempfile import TemporaryDirectory

from sumo_vtg import sweep
from sumo_vtg.sweeps.statistics import half_width

FIGURES = ["outflow_veh_h", "mean_speed_m_s", "mean_min_ttc_s", "energy_kwh_100km"]
CASES = {
    "the defaults": {},
    "`tau` held at 0.3 s (`plugin.adapt_tau = false`)": {"plugin.adapt_tau": False},
    "`tau` never shortened (`plugin.min_tau = 9`)": {"plugin.min_tau": 9},
    "no making room (`plugin.cooperate = false`)": {"plugin.cooperate": False},
}


def runs(law, share, settings):
    with TemporaryDirectory() as out:
        # Perfect drivers, since the plugin's IDM has no perception errors.
        result = sweep("merge", law, penetration=share, seeds=10, settings={"humans.awareness": 1, **settings}, out=out)
    return result.runs.set_index("seed")


def row(name, table, reference=None):
    cells = [f"{table[key].mean():.4g}" for key in FIGURES]
    if reference is not None:
        differences = (table[key] - reference[key] for key in FIGURES)
        cells = [f"{change.mean():+.3g} ± {half_width(change):.2g}" for change in differences]
    print("|", " | ".join([name, *cells, f"{table['override_share'].mean():.1%}"]), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    plain, vtg = runs("idm", 0, {}), runs("vtg", 1, {})
    row("SUMO's IDM", plain)
    row("SUMO's IDM at `lane_changing.assertive = 1`", runs("idm", 0, {"lane_changing.assertive": 1}), plain)
    for name, settings in CASES.items():
        row(f"idm, {name}", runs("idm", 1, settings), plain)
    row("vtg, the defaults", vtg)
    for name, settings in list(CASES.items())[1:]:
        row(f"vtg, {name}", runs("vtg", 1, settings), vtg)
