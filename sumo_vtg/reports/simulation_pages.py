"""The reports of `run`, `replay` and `sweep`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sumo_vtg.common.files import read_json, read_table
from sumo_vtg.design.stability import SPEEDS
from sumo_vtg.measures.edie import CELL_LENGTH, CELL_TIME, edie_cells
from sumo_vtg.reports import field_figures, sweep_figures, traffic_figures
from sumo_vtg.reports.page import Page, cell
from sumo_vtg.reports.road_figures import fundamental_diagrams
from sumo_vtg.reports.traffic_figures import Tables
from sumo_vtg.runs.loading import stored_scenario
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.settings.scenario import Figures, Scenario
from sumo_vtg.sweeps.results import Sweep
from sumo_vtg.sweeps.statistics import AGAINST_HUMANS, BASELINE, CHANGES, WORDS, partial_means
from sumo_vtg.vehicle.probe import Probe

_MOST_PANELS = 12
FOLLOWER_COLUMNS = [
    *("vehicle", "law", "min_ttc_s", "tet_s", "max_drac_m_s2", "energy_kwh_100km"),
    *("median_time_gap_s", "l2_gain", "l2_gain_doubt"),
]


def draw_traffic(
    page: Page, tables: Tables, figures: Figures, roads: Mapping[str, Any], curves: Mapping[str, Any], aside: str = ""
) -> None:
    """The figures of one road's trajectories."""
    tables = {name: table for name, table in tables.items() if len(table)}
    if not tables:
        return
    if figures.traffic == "ring":
        drawing = traffic_figures.signals(tables, ("speed", "gap", "time_gap", "oblique"))
        page.figure("ring", drawing, f"Speeds, gaps and oblique trajectories (position less mean speed × time).{aside}")
    else:
        laps = {roads.get(name, {}).get("lap") for name in tables}
        axis = "Position (m)" if figures.along_road else "Distance driven (m)"
        drawing = traffic_figures.time_space(
            tables, axis, laps.pop() if len(laps) == 1 else None, bool(figures.windows)
        )
        hint = "" if figures.along_road else " Set measure.edges to follow one road."
        hint += " A black line is a car that the law drives." * bool(figures.windows)
        page.figure("time_space", drawing, f"Time-space diagrams, coloured by speed.{aside}{hint}")
    for number, (caption, position) in enumerate(figures.flow_at.items()):
        name = f"flow_speed_{number + 1}" if number else "flow_speed"
        page.figure(name, traffic_figures.flow_and_speed(tables, position), caption + aside)
    cells = {name: rows for name, table in tables.items() if len(rows := edie_cells(table, roads.get(name, {})))}
    if cells:
        caption = (
            f"Flow against density in cells of about {CELL_LENGTH:g} m and {CELL_TIME:g} s, by Edie's definitions."
        )
        page.figure("fundamental_diagram", fundamental_diagrams(cells, curves), caption + aside)


def _curves(scenario: Scenario, gaps: Any, penetration: float) -> dict[str, Any]:
    """The equilibria of those who drive."""
    curves = {"law": gaps} if penetration and gaps else {}
    if penetration < 1 and (human := scenario.human_law()):
        curves[HUMAN] = list(map(Probe(human, scenario.timing).equilibrium_gap, SPEEDS))
    return curves


def _side_by_side(summary: Mapping[str, Any], windows: Mapping[str, tuple[float, float]]) -> pd.DataFrame:
    first = f"{next(iter(windows))}_"
    keys = [key.removeprefix(first) for key in summary if key.startswith(first)]
    columns = {
        f"{name}, {a:g} to {b:g} s": [summary[f"{name}_{key}"] for key in keys] for name, (a, b) in windows.items()
    }
    return pd.DataFrame({"measure": keys, **columns})


def run_page(folder: Path, manifest: dict[str, Any]) -> Path:
    settings, label, summary = manifest["settings"], manifest["label"], read_json(folder / "summary.json")
    page = Page(folder, f"{settings['name']}: {label}", manifest, manifest["notes"])
    page.text(manifest["verdict"])
    figures = [(key, value) for key, value in summary.items() if not isinstance(value, dict | list)]
    table = read_table(folder / "trajectories.csv")
    scenario = stored_scenario(settings)
    if (wanted := scenario.figures()).traffic != "platoon":
        if wanted.windows:
            page.table(_side_by_side(summary, wanted.windows), "Before and after the law takes over.")
        curves = _curves(scenario, manifest.get("gaps"), manifest["penetration"])
        draw_traffic(page, {label: table}, wanted, {label: manifest.get("road", {})}, {label: curves})
        page.table(read_table(folder / "overrides.csv").head(20), "Where and why SUMO overrode the law most.")
    else:
        tables, followers = {label: table}, {label: pd.DataFrame(summary["followers"])}
        if (folder / "recorded.csv").exists():
            tables = {"recorded": read_table(folder / "recorded.csv"), **tables}
            followers = {"recorded": pd.DataFrame(manifest["recorded_followers"]), **followers}
        page.figure("platoon", traffic_figures.signals(tables, ("speed", "gap", "time_gap")), "The platoon.")
        page.figure("indicators", field_figures.indicators(followers), "Indicators along the platoon.")
        page.figure("distributions", field_figures.distributions(tables), "Distributions over all followers.")
        timing = list(getattr(scenario, "own_measures", ()))
        page.table(followers[label][FOLLOWER_COLUMNS + timing], "Each follower.")
    page.heading("Figures")
    page.table(pd.DataFrame(figures, columns=["figure", "value"], dtype=object))
    return page.write()


def with_intervals(table: pd.DataFrame, keys: list[str], figures: list[str], words: Sequence[str] = ()) -> pd.DataFrame:
    """The summary as text such as ``1980 ± 35``, with the count where a figure rests on fewer runs."""
    shown = table[keys].copy()
    if table["collided"].any():
        shown["collided"] = [
            f"{count} of {runs}" if count else "" for count, runs in table[["collided", "runs"]].values
        ]
    for name in filter(table.__contains__, figures):
        shown[name] = [
            cell(mean)
            + (f" ± {cell(float(f'{width:.2g}'))}" if width > 0 else "")
            + (f" (n={count})" if is_partial else "")
            for mean, width, count, is_partial in zip(
                *(table[name + suffix] for suffix in ("", "_ci95", "_n")), partial_means(table, name), strict=True
            )
        ]
    for name in filter(table.__contains__, words):
        shown[name] = table[name]
    return shown


def main_figures(sweep: Sweep) -> list[str]:
    return [measure for measures in _groups(sweep).values() for measure in measures]


def _groups(sweep: Sweep) -> dict[str, list[str]]:
    """The measures of each figure. An older folder lacks some."""
    groups = {**sweep.scenario.figures().sweep, "own_measures": sweep.own_measures}
    return {name: found for name, measures in groups.items() if (found := [x for x in measures if x in sweep.table])}


def _draw_summary(page: Page, sweep: Sweep) -> None:
    table, keys = sweep.table, [key for key, values in sweep.grid.vary.items() if len(values) > 1]
    on_road, groups = sweep.scenario.is_road, _groups(sweep)
    caption = "Means over the seeds, with 95% intervals."
    for name, figures in groups.items():
        if not keys:
            page.figure(name, sweep_figures.lines(table, figures, "penetration" if on_road else "law"), caption)
        elif len([share for share in sweep.grid.penetration if share]) > 1 and len(sweep.grid.points()) <= _MOST_PANELS:
            page.figure(name, sweep_figures.lines_by(table, figures[0], keys), caption)
        else:
            top = table[table["penetration"].isin([0, table["penetration"].max()])]
            at = f" At {top['penetration'].max():.0%} penetration." if on_road else ""
            slices = list(top.groupby(keys[2:], sort=False)) if keys[2:] else [((), top)]
            for number, (values, rows) in enumerate(slices[:_MOST_PANELS]):
                where = "".join(f" {key} = {value}." for key, value in zip(keys[2:], values, strict=True))
                if keys[1:]:
                    drawing, text = sweep_figures.heat_maps(rows, figures, keys[:2]), "Means over the seeds."
                else:
                    drawing, text = sweep_figures.lines(rows, figures, keys[0]), caption
                page.figure(f"{name}_{number + 1}" if number else name, drawing, text + at + where)


def sweep_page(sweep: Sweep) -> Path:
    manifest, table, counts = sweep.manifest, sweep.table, sweep.counts
    settings, laws = manifest["settings"], manifest.get("laws", {})
    page = Page(sweep.folder, f"Sweep of {settings['name']}", manifest, sweep.notes)
    page.text(f"{counts['ok']} of {counts['planned']} runs, from {sweep.grid.seeds} seed(s).")
    keys, wanted = ["law", "penetration", *sweep.grid.vary], sweep.scenario.figures()
    if rankings := sweep.rankings[-_MOST_PANELS:]:
        page.text(
            f"By {wanted.ranked}, where > is a lead over the next beyond the seed-paired 95% interval:", *rankings
        )
    if counts["ok"]:
        _draw_summary(page, sweep)
        if wanted.traffic != "platoon":
            aside = f" The first seed, with no ACC car or at {max(sweep.grid.penetration):.0%}."
            samples, top = sweep.samples(), max(sweep.grid.penetration)
            curves = {x: _curves(sweep.scenario, laws.get(x, {}).get("gaps"), top * (x != HUMAN)) for x in samples}
            draw_traffic(page, samples, wanted, sweep.sample_roads(), curves, aside)
    if gaps := {name: law["gaps"] for name, law in laws.items() if law.get("gaps")}:
        page.figure("spacing_policies", sweep_figures.spacing_policies(SPEEDS, gaps), "Spacing policies.")
    if laws:
        page.heading("String stability")
        page.text(*(law["verdict"] for law in laws.values()))
    page.heading("Tables")
    measures = [*main_figures(sweep), *wanted.also_tabled]
    page.table(with_intervals(table, [*keys, "runs"], measures, WORDS), "Mean ± half the 95% interval.")
    if "ahead_of" in table:
        caption = "Paired by seed: the change against the humans, and the laws that each leads beyond the 95% interval."
        rivals = table[table["law"] != HUMAN]
        page.table(with_intervals(rivals, keys, [str(wanted.ranked), AGAINST_HUMANS], ["ahead_of"]), caption)
    if CHANGES.keys() & set(table):
        rivals = table[~table["law"].isin([BASELINE, HUMAN])]
        caption = f"Improvement over {BASELINE} in percent, paired by seed. Positive is better."
        page.table(with_intervals(rivals, keys, list(CHANGES)), caption)
    page.table(sweep.failed[[*keys, "seed", "error", sweep.command_column]], "Failed runs, and how to repeat each.")
    return page.write()
