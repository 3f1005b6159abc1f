"""The report of `sweep`."""

from pathlib import Path

from sumo_vtg.design.stability import SPEEDS
from sumo_vtg.display.names import name_and_unit
from sumo_vtg.reports import sweep_figures
from sumo_vtg.reports.page import Page
from sumo_vtg.reports.run_page import draw_traffic, equilibria
from sumo_vtg.settings.choice import HUMAN
from sumo_vtg.sweeps.overview import with_intervals
from sumo_vtg.sweeps.results import Sweep
from sumo_vtg.sweeps.statistics import AGAINST_HUMANS, BASELINE, CHANGES, WORDS

_MOST_PANELS = 12


def _draw_summary(page: Page, sweep: Sweep) -> None:
    table, keys = sweep.table, [key for key, values in sweep.grid.vary.items() if len(values) > 1]
    on_road, bars = sweep.scenario.is_road, ", with 95% intervals" * (sweep.grid.seeds > 1)
    for name, measures in sweep.measure_groups.items():
        what = "; ".join(name_and_unit(key)[0] for key in measures)
        if not keys:
            drawing = sweep_figures.lines(table, measures, "penetration" if on_road else "law")
            page.figure(name, drawing, f"{what}: by {'ACC share' if on_road else 'law'}{bars}.")
        elif len([share for share in sweep.grid.penetration if share]) > 1 and len(sweep.grid.points()) <= _MOST_PANELS:
            for number, measure in enumerate(measures):
                caption = f"{name_and_unit(measure)[0]}: by ACC share and {', '.join(keys)}{bars}."
                page.figure(
                    name + f"_{number + 1}" * bool(number), sweep_figures.lines_by(table, measure, keys), caption
                )
        else:
            top = table[table["penetration"].isin([0, table["penetration"].max()])]
            at = f" At {top['penetration'].max():.0%} ACC." if on_road else ""
            slices = list(top.groupby(keys[2:], sort=False)) if keys[2:] else [((), top)]
            for number, (values, rows) in enumerate(slices[:_MOST_PANELS]):
                where = "".join(f" {key} = {value}." for key, value in zip(keys[2:], values, strict=True))
                drawing = (
                    sweep_figures.heat_maps(rows, measures, keys[:2])
                    if keys[1:]
                    else sweep_figures.lines(rows, measures, keys[0])
                )
                caption = f"{what}: by {' and '.join(keys[:2])}{bars * (not keys[1:])}.{at}{where}"
                page.figure(name + f"_{number + 1}" * bool(number), drawing, caption)


def sweep_page(sweep: Sweep, format: str) -> Path:
    manifest, table, keys, wanted = sweep.manifest, sweep.table, sweep.keys, sweep.scenario.report_contents()
    page = Page(
        sweep.folder, f"Sweep of {sweep.scenario.name}", manifest, sweep.findings, sweep.overview, sweep.notes, format
    )
    laws = manifest.get("laws", {})
    if sweep.counts["ok"]:
        page.heading("Measures")
        _draw_summary(page, sweep)
        if wanted.traffic != "platoon":
            page.heading("Traffic")
            samples, top = sweep.samples(), max(sweep.grid.penetration)
            curves = {x: equilibria(sweep.scenario, laws.get(x, {}).get("gaps"), top * (x != HUMAN)) for x in samples}
            draw_traffic(
                page,
                samples,
                wanted,
                sweep.sample_roads(),
                curves,
                f" The first seed, with no ACC car or at {top:.0%}.",
            )
    page.heading("The laws")
    page.text(*(law["verdict"] for law in laws.values()))
    if gaps := {name: law["gaps"] for name, law in laws.items() if law.get("gaps")}:
        page.figure("spacing_policies", sweep_figures.spacing_policies(SPEEDS, gaps), "The gap that each law holds.")
    page.heading("Ranking")
    if rankings := sweep.rankings[-_MOST_PANELS:]:
        page.text("Here > is a lead over the next beyond the seed-paired 95% interval.", *rankings)
        caption = "Paired by seed: the change against the humans, and the laws that each leads beyond the 95% interval."
        rivals = table[table["law"] != HUMAN]
        page.table(with_intervals(rivals, keys, [str(wanted.ranked), AGAINST_HUMANS], ["ahead_of"]), caption)
    page.heading("More tables")
    measures = [*(key for group in sweep.measure_groups.values() for key in group), *wanted.also_tabled]
    page.table(with_intervals(table, [*keys, "runs"], measures, WORDS), "Means, ± half the 95% interval.")
    if CHANGES.keys() & set(table):
        rivals = table[~table["law"].isin([BASELINE, HUMAN])]
        page.table(
            with_intervals(rivals, keys, list(CHANGES)),
            f"Improvement over {BASELINE}, paired by seed. Positive is better.",
        )
    page.table(sweep.failed[[*keys, "seed", "error", sweep.command_column]], "Failed runs, and how to repeat each.")
    return page.write()
