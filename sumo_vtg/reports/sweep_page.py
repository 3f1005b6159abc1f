"""The report of `sweep`."""

from pathlib import Path

from sumo_vtg.design.stability import SPEEDS
from sumo_vtg.display.names import name_and_unit
from sumo_vtg.reports import sweep_figures
from sumo_vtg.reports.page import Page
from sumo_vtg.reports.run_page import draw_traffic, equilibria
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.sweeps.overview import with_intervals
from sumo_vtg.sweeps.ranking import RANKING_KEY
from sumo_vtg.sweeps.results import Sweep
from sumo_vtg.sweeps.statistics import AGAINST_HUMANS, BASELINE, CHANGES, TEXT_MEASURES

_MOST_PANELS = 12


def _numbered(name: str, index: int) -> str:
    """Return the file name of one of a series of figures: "name", "name_2", "name_3" and so on."""
    return f"{name}_{index + 1}" if index else name


def _draw_measures(page: Page, sweep: Sweep) -> None:
    """Add the figures for each group of measures. Their form depends on what the sweep varies.

    If no setting is varied, the measures are plotted against the ACC share, or by law where there is no road. If
    settings are varied in few combinations, along with several ACC shares, each combination gets a panel against the
    share. Otherwise the highest share is shown, as lines over one varied setting or as heat maps over two, with a
    figure for each combination of any further ones.
    """
    table, keys = sweep.table, [key for key, values in sweep.grid.vary.items() if len(values) > 1]
    on_road = sweep.scenario.is_road
    bars_text = ", with 95% intervals" if sweep.grid.seeds > 1 else ""
    for name, measures in sweep.measure_groups.items():
        measure_names = "; ".join(name_and_unit(key)[0] for key in measures)
        if not keys:
            figure = sweep_figures.lines(table, measures, "penetration" if on_road else "law")
            page.figure(name, figure, f"{measure_names}: by {'ACC share' if on_road else 'law'}{bars_text}.")
        elif len([share for share in sweep.grid.penetration if share]) > 1 and len(sweep.grid.points()) <= _MOST_PANELS:
            for number, measure in enumerate(measures):
                caption = f"{name_and_unit(measure)[0]}: by ACC share and {', '.join(keys)}{bars_text}."
                page.figure(_numbered(name, number), sweep_figures.lines_by(table, measure, keys), caption)
        else:
            top_rows = table[table["penetration"].isin([0, table["penetration"].max()])]
            share_text = f" At {top_rows['penetration'].max():.0%} ACC." if on_road else ""
            slices = list(top_rows.groupby(keys[2:], sort=False)) if len(keys) > 2 else [((), top_rows)]
            for number, (values, rows) in enumerate(slices[:_MOST_PANELS]):
                slice_text = "".join(f" {key} = {value}." for key, value in zip(keys[2:], values, strict=True))
                if len(keys) > 1:
                    figure = sweep_figures.heat_maps(rows, measures, keys[:2])
                    axes_text = f"{keys[0]} and {keys[1]}"
                else:
                    figure = sweep_figures.lines(rows, measures, keys[0])
                    axes_text = keys[0] + bars_text
                caption = f"{measure_names}: by {axes_text}.{share_text}{slice_text}"
                page.figure(_numbered(name, number), figure, caption)


def sweep_page(sweep: Sweep, format: str) -> Path:
    """Write a sweep's report, and return its path. The sweep may be unfinished."""
    manifest, table, keys, contents = sweep.manifest, sweep.table, sweep.keys, sweep.scenario.report_contents()
    page = Page(
        sweep.folder, f"Sweep of {sweep.scenario.name}", manifest, sweep.findings, sweep.overview, sweep.notes, format
    )
    laws = manifest.get("laws", {})
    if sweep.counts["ok"]:
        page.heading("Measures")
        _draw_measures(page, sweep)
        if contents.traffic != "platoon":
            page.heading("Traffic")
            samples, top_share = sweep.samples(), max(sweep.grid.penetration)
            curves = {
                name: equilibria(sweep.scenario, laws.get(name, {}).get("gaps"), 0 if name == HUMAN else top_share)
                for name in samples
            }
            draw_traffic(
                page,
                samples,
                contents,
                sweep.sample_roads(),
                curves,
                f" It shows the first seed: humans alone, and each law at {top_share:.0%} ACC.",
            )
    page.heading("The laws")
    page.text(*(law["verdict"] for law in laws.values()))
    if gaps := {name: law["gaps"] for name, law in laws.items() if law.get("gaps")}:
        page.figure("spacing_policies", sweep_figures.spacing_policies(SPEEDS, gaps), "The gap that each law holds.")
    page.heading("Ranking")
    if rankings := sweep.rankings[-_MOST_PANELS:]:
        page.text(*rankings, RANKING_KEY)
        caption = "Paired by seed: the change against the humans, and the laws that each leads beyond the 95% interval."
        rivals = table[table["law"] != HUMAN]
        page.table(with_intervals(rivals, keys, [str(contents.ranked), AGAINST_HUMANS], ["ahead_of"]), caption)
    page.heading("More tables")
    measures = [*(key for group in sweep.measure_groups.values() for key in group), *contents.also_tabled]
    page.table(with_intervals(table, [*keys, "runs"], measures, TEXT_MEASURES), "Means, with 95% intervals.")
    if CHANGES.keys() & set(table):
        rivals = table[~table["law"].isin([BASELINE, HUMAN])]
        page.table(
            with_intervals(rivals, keys, list(CHANGES)),
            f"Improvement over {BASELINE}, paired by seed. Positive is better.",
        )
    page.table(sweep.failed[[*keys, "seed", "error", sweep.command_column]], "Failed runs, and how to repeat each.")
    return page.write()
