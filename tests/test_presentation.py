"""Figures, reports, LaTeX and the terminal."""

import re
import subprocess
from itertools import pairwise
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from support import write_profile

from sumo_vtg import analyze, load_sweep, read_recording, report, run, save, stability, sweep
from sumo_vtg.common import progress
from sumo_vtg.common.files import to_csv
from sumo_vtg.display.numbers import with_interval
from sumo_vtg.laws import LAWS
from sumo_vtg.reports.page import save_figure
from sumo_vtg.reports.style import SPEED_COLOURS, law_styles, styled
from sumo_vtg.reports.sweep_figures import heat_maps, lines
from sumo_vtg.reports.time_space import time_space
from sumo_vtg.reports.traffic_figures import signals

ODD_NAME = r"[a_b&c%$#{~^\x"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    settings = {"duration": 90, f"variants.{ODD_NAME}.name": "vtg"}
    out = tmp_path_factory.mktemp("study")
    return sweep("merge", ["ctg", ODD_NAME], penetration=[0, 1], seeds=2, settings=settings, out=out, jobs=1)


@pytest.mark.slow
def test_vector_figures_at_a_columns_width_and_a_report_that_opens_with_its_findings(cli, study):
    printed = cli("report", study.folder, "--format", "svg").stdout
    assert max(map(len, printed.splitlines()[:-1])) <= 100
    assert 'width="252pt"' in (study.folder / "outflow.svg").read_text()
    (study.folder / "outflow.svg").write_text("stale")
    page = report(study.folder, format="pdf").read_text()
    assert b"/MediaBox [ 0 0 518.4 " in (study.folder / "time_space.pdf").read_bytes()
    assert b"Type3" not in (study.folder / "outflow.pdf").read_bytes()
    assert "<svg" in (study.folder / "outflow.svg").read_text()
    best = study.table.query("penetration == 1").nlargest(1, "outflow_veh_h").iloc[0]
    found = with_interval(best["outflow_veh_h"], best["outflow_veh_h_ci95"])
    assert page.index(f"to {found} veh/h") < page.index("<table>") < page.index("<nav>") < page.index("<img")
    captions = re.findall(r'alt="(.*?)"', page)
    assert len(set(captions)) == len(captions) > 5
    assert "png, pdf or svg" in cli("report", study.folder, "--format", "jpg", status=2).stderr


@pytest.mark.slow
def test_a_command_whose_report_cannot_be_redrawn_takes_the_format_itself(cli):
    cli("analyze", save(run("step", settings={"duration": 20}), "run").with_name("trajectories.csv"), "--out", "out")
    assert "Run it again with --format pdf" in cli("report", "out", "--format", "pdf", status=2).stderr
    cli("analyze", "run/trajectories.csv", "--out", "out", "--format", "pdf")
    assert Path("out/gains.pdf").read_bytes().startswith(b"%PDF")


def test_the_latex_table_compiles_alone_and_inside_a_paper(program, study):
    Path("summary.tex").write_text(text := (study.folder / "summary.tex").read_text())
    Path("paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{summary}\typeout{went on}\end{document}"
    )
    for name in ("summary", "paper"):
        command = [program("pdflatex"), "-halt-on-error", "-interaction=nonstopmode", name]
        log = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout
        assert Path(f"{name}.pdf").exists()
    assert "went on" in log
    assert "(veh/h)" in text
    assert r"$\pm$" in text


def test_figures_follow_the_users_style_and_leave_it_alone(study):
    style = {"font.size": 12, "figure.figsize": (5, 3), "axes.prop_cycle": matplotlib.cycler(color=["red", "blue"])}
    with matplotlib.rc_context(style):
        before = dict(matplotlib.rcParams)
        figure = lines(study.table, "outflow_veh_h")
        assert dict(matplotlib.rcParams) == before
    (axes,) = figure.axes
    assert (figure.get_figwidth(), axes.xaxis.label.get_size()) == (5, 12)
    assert [bars.lines[0].get_color() for bars in axes.containers] == ["red", "blue"]


def test_every_law_and_variant_has_its_own_marker():
    styles = law_styles([*LAWS, "vtg-0.75", "human", *(f"variant {k}" for k in range(15))]).values()
    assert len({(style["marker"], style.get("markerfacecolor")) for style in styles}) == len(styles)


@pytest.mark.parametrize(("measure", "lowest"), [("tet_s", 0), ("capacity_drop_pct", -4)])
def test_an_error_bar_goes_below_zero_only_where_its_measure_can(measure, lowest):
    table = pd.DataFrame({"law": ["vtg"], "penetration": 1.0, measure: 1.0, f"{measure}_ci95": 5.0})
    ((bar,),) = (bars.lines[2][0].get_segments() for bars in lines(table, measure).axes[0].containers)
    assert bar[:, 1].tolist() == [lowest, 6]


@pytest.mark.filterwarnings("error")
def test_long_values_are_cut_short_and_stay_apart():
    values = [f"{'very ' * 60}long {k}" for k in range(2)]
    figure = lines(pd.DataFrame({"law": "vtg", "cars": values, "tet_s": [1, 2], "tet_s_ci95": 0.1}), "tet_s", "cars")
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert axes.get_xticks().tolist() == [0, 1]
    assert axes.get_position().height > 0.4


def test_one_long_ttc_does_not_take_a_heat_maps_colours():
    table = sweep("step", "vtg", vary={"actuator.lag": [0, 0.2], "actuator.delay": [0.2, 0.4]}, jobs=1).table
    for ttc, limits in (([2, 5, 9, 3000], (2, 60)), ([2, 5, 9, 30], (2, 30))):
        figure = heat_maps(table.assign(min_ttc_s=ttc), ["min_ttc_s"], ["actuator.lag", "actuator.delay"])
        assert figure.axes[0].images[0].get_clim() == limits
    shares = table.assign(fallback_share=[0, 0.1, 0.2, 0.5])
    figure = heat_maps(shares, ["fallback_share"], ["actuator.lag", "actuator.delay"])
    assert (figure.axes[-1].get_xlabel(), figure.axes[0].images[0].get_clim()) == ("Time in fallback (%)", (0, 50))


def test_a_time_space_diagram_has_each_lanes_own_speeds():
    time = np.arange(0, 60, 0.5)
    lanes = {"a_1": 25.0, "a_0": 10.0, "ramp_0": 4.0}
    cars = [
        {"time": time, "vehicle": lane, "law": "human", "lane": lane, "speed": v, "position": v * time}
        for lane, v in lanes.items()
    ]
    figure = time_space({"x": pd.concat(map(pd.DataFrame, cars), ignore_index=True)}, ramp_lanes={"ramp_0"})
    found = {axes.get_title(): axes.images[0].get_array().mean() for axes in figure.axes if axes.images}
    assert found == pytest.approx({"x, lane 1": 25, "x, lane 2": 10, "x, ramp": 4})
    greys = np.array(
        Image.fromarray(matplotlib.colormaps[SPEED_COLOURS]([np.linspace(0, 1, 9)], bytes=True)).convert("L")
    )
    assert (np.diff(greys.astype(int)) > 0).all()


@pytest.mark.parametrize(("draw", "columns"), [(signals, 2), (signals, 4), (time_space, 2)])
@pytest.mark.parametrize("start", [25_200, 380_200])
def test_times_of_day_do_not_print_over_each_other(draw, columns, start):
    time = np.arange(370.0)
    car = {"vehicle": "a", "law": "human", "lane": "a_0", "speed": 10.0, "gap": 20.0}
    figure = draw(dict.fromkeys("wxyz"[:columns], pd.DataFrame({"time": start + time, "position": 10 * time, **car})))
    save_figure(figure, Path("figure.png"))
    styled(figure.draw_without_rendering)()  # the text was last measured at the file's resolution
    boxes = [text.get_window_extent() for text in styled(figure.axes[-2].get_xticklabels)()]
    assert len(boxes) > 1
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_a_ring_of_many_cars_names_a_few():
    result = run("ring", settings={"start.cars": 22, "road.length": 600, "duration": 10})
    assert len(signals({"ring": result.trajectories}).legends[0].get_texts()) == 5
    assert save(result, "out").with_name("time_space.png").exists()


@pytest.mark.parametrize(
    "command",
    [
        "run merge --set duration=70",
        "run stop-and-go",
        "sweep step --seeds 2 --vary law.time_gap=1,1.5 --set sensor.gap_noise=0.1 --set duration=40 --jobs 1",
        "assess --laws follower-stopper --only stability,safety,comfort --jobs 1",
    ],
)
@pytest.mark.slow
def test_the_terminal_is_narrow_and_has_no_raw_keys_and_no_repeats(cli, command):
    done = cli(*command.split())
    assert max(map(len, done.stdout.splitlines())) <= 100
    assert not re.search(r"\w_(s|m|veh_h|share)\b", done.stdout)
    warned = [line.removeprefix("Warning: ") for line in done.stderr.splitlines() if line.startswith("Warning: ")]
    assert len(set(warned)) == len(warned)
    assert not any(warning in " ".join(done.stdout.split()) for warning in warned)


@given(st.floats(-1e5, 1e5), st.floats(0.2, 1e4))
def test_rounding_stays_well_inside_the_interval(mean, width):
    shown, shown_width = map(float, with_interval(mean, width).split(" ± "))
    assert abs(shown - mean) <= width / 5.9
    assert shown_width == pytest.approx(width, rel=0.17)


def test_results_print_briefly_and_as_tables_in_a_notebook(study):
    replayed = run(write_profile("lead.csv", 20))
    file = save(replayed, "out").with_name("trajectories.csv")
    for result in (
        replayed,
        load_sweep(study.folder),
        stability("ctg", maps=False),
        analyze(file),
        read_recording(file),
    ):
        assert repr(result).startswith(f"<{type(result).__name__}: ")
        assert len(repr(result)) < 410
        assert result._repr_html_().count("<tr>") == len(result.overview.rows) + 1 > 1
    assert "a_b&amp;c" in study._repr_html_()


@pytest.mark.parametrize(("patience", "is_shown"), [(0, True), (1e9, False)])
def test_a_run_shows_progress_once_it_is_slow(monkeypatch, capfd, patience, is_shown):
    monkeypatch.setattr(progress, "_SHOW_AFTER", patience)
    assert run("ring", settings={"duration": 5}, progress=True).summary["simulated_s"] == 5
    assert ("50/50" in capfd.readouterr().err) == is_shown


def test_csv_is_what_pandas_would_write():
    table = pd.DataFrame(
        {
            "float": [0.1 + 0.2, np.nan, -1e-9, np.inf],
            "whole": [1, 2, 2, 10**14],
            "truth": [True, False, True, True],
            "a, b": ['say "x"', None, "two\nlines", "ü"],
            "mixed": [True, 1, None, [1, 2]],
        }
    )
    assert to_csv(table) == table.to_csv(index=False, float_format="%.12g", lineterminator="\n")
