"""The player, in Chromium with the network off, and what a run stores for it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright
from support import GAMES, ROOT, actuator, slow_but_for

import sumo_vtg.reports.player
from sumo_vtg import CTG, InputError, ResultWarning, load_run, play, replay, run, save
from sumo_vtg.reports.player.geometry import on_map

SIGNALS = ["gap", "time_gap", "speed", "acceleration"]


@pytest.fixture(scope="module")
def browser(program):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


@pytest.fixture
def open_player(browser):
    context, problems = browser.new_context(offline=True), []

    def open_page(path, width=1200):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("pageerror", problems.append)
        page.on("console", lambda message: problems.append(message.text))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or problems.append(request.url))
        page.goto(Path(shutil.copy(path, "mailed.html")).resolve().as_uri())
        page.wait_for_selector("#status", state="hidden")
        return page

    yield open_page
    context.close()
    assert problems == []


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for law in ("vtg", "ctg"):
        save(run("merge", law, penetration=0.5, settings={"duration": 70}), folder / law)
    save(run("hard-braking", "ctg", settings={"followers": 3, "duration": 20}), folder / "crash")
    return folder


def clock(page):
    return float(page.text_content("#clock").removesuffix(" s"))


def shown(page, panel=0):
    fields = page.locator("section").nth(panel).locator("[data-field]")
    return dict(fields.evaluate_all("fields => fields.map(x => [x.dataset.field, x.textContent])"))


def followed(page):
    return page.locator(".cars").first.locator("option:checked").text_content()


def assert_shows_the_stored_row(page, folder, panel=0):
    rows, fields = pd.read_csv(folder / "trajectories.csv"), shown(page, panel)
    (row,) = rows[(rows["vehicle"] == followed(page)) & np.isclose(rows["time"], clock(page))].to_dict("records")
    numbers = [float(fields[key].replace("–", "nan")) for key in SIGNALS]
    assert numbers == pytest.approx([row[key] for key in SIGNALS], abs=0.0051, nan_ok=True)
    assert (fields["law"], fields["leader"]) == (row["law"], row["leader"] if pd.notna(row["leader"]) else "–")


def road_pixels(page):
    return page.locator(".road").first.evaluate("canvas => canvas.toDataURL()")


def test_it_plays_pauses_and_scrubs_in_both_directions(stored, open_player):
    page = open_player(stored / "vtg/player.html")
    page.fill("#scrub", "30")
    at_thirty = road_pixels(page)
    page.click("#play")
    page.wait_for_function("() => parseFloat(document.querySelector('#clock').textContent) > 32")
    page.click("#play")
    paused = clock(page)
    page.wait_for_timeout(200)
    assert clock(page) == paused
    assert road_pixels(page) != at_thirty
    page.click("#backwards")
    page.wait_for_function("() => parseFloat(document.querySelector('#clock').textContent) < 29")
    page.click("#backwards")
    page.fill("#scrub", "30")
    assert road_pixels(page) == at_thirty
    diagram = page.locator(".diagram")
    diagram.click(position={"x": diagram.bounding_box()["width"] - 12, "y": 80})
    assert clock(page) == pytest.approx(70, abs=0.2)


def test_a_click_follows_the_car_under_it(stored, open_player):
    page = open_player(stored / "vtg/player.html")
    page.fill("#scrub", "50")
    cars = pd.read_csv(stored / "vtg/trajectories.csv").query("time == 50").sort_values("position")
    # The first coloured pixel from the left belongs to the last car on the road.
    x, y = page.locator(".road").evaluate("""canvas => {
        const {data, width, height} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        for (let x = 0; x < width; x++) for (let y = 0; y < height; y++)
            if (Math.abs(data[4 * (y * width + x)] - data[4 * (y * width + x) + 2]) > 40) return [x, y];
    }""")
    page.locator(".road").click(position={"x": x + 1, "y": y + 1})
    assert followed(page) == cars["vehicle"].iloc[0]
    assert_shows_the_stored_row(page, stored / "vtg")
    expect(page.locator(".plots canvas")).to_have_count(4)


def test_it_works_by_keyboard_on_a_narrow_screen(stored, open_player):
    page = open_player(stored / "crash/player.html", width=340)
    for key in ["End", "Shift+ArrowLeft", "ArrowLeft", "ArrowLeft", "ArrowRight", "a", "z", "z", "z", "a"]:
        page.keyboard.press(key)
    assert (clock(page), followed(page)) == (9.9, "follower2")
    assert_shows_the_stored_row(page, stored / "crash")
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    page.keyboard.press("Space")
    expect(page.locator("#play")).to_have_text("Pause")
    page.keyboard.press("Escape")
    expect(page.locator(".car")).to_be_hidden()


def test_the_buttons_jump_to_the_least_ttc_and_to_the_crash(stored, open_player):
    page = open_player(stored / "vtg/player.html")
    page.click("[data-jump=ttc]")
    rows = pd.read_csv(stored / "vtg/trajectories.csv").set_index(["vehicle", "time"])
    row = rows.loc[followed(page), clock(page)]
    assert row["gap"] / (row["speed"] - row["leader_speed"]) == pytest.approx(
        load_run(stored / "vtg").summary["min_ttc_s"]
    )
    expect(page.locator("[data-jump=crash]")).to_be_disabled()
    page = open_player(stored / "crash/player.html")
    page.click("[data-jump=crash]")
    assert float(shown(page)["gap"]) <= 0
    page.keyboard.press("ArrowLeft")
    assert float(shown(page)["gap"]) > 0
    assert float(shown(page)["law_answer"]) > float(shown(page)["acceleration"]) == -5


@pytest.mark.slow
def test_the_button_jumps_to_the_breakdown(open_player):
    result = run("motorway", penetration=0, settings={"road.lanes": 1, "duration": 600})
    page = open_player(save(result).with_name("player.html"))
    page.click("[data-jump=breakdown]")
    upstream = result.detectors.query("station == 'upstream'").set_index("time")["speed_m_s"]
    assert upstream[round(clock(page))] < 15 < upstream[round(clock(page)) - 60]


@pytest.mark.slow
def test_on_a_road_with_no_detectors_it_jumps_to_the_first_queue(stored, open_player):
    expect(open_player(stored / "vtg/player.html").locator("[data-jump=breakdown]")).to_be_disabled()
    result = run("bottleneck", penetration=0, settings={"duration": 300})
    page = open_player(save(result).with_name("player.html"))
    page.click("[data-jump=breakdown]")
    slow = result.trajectories.query("speed < 10").groupby("time").size()
    assert slow.get(round(clock(page) - 15, 1), 0) < 5 <= slow[round(clock(page) + 45, 1)]


def test_two_runs_play_on_one_clock(stored, open_player, cli):
    shutil.copytree(stored / "vtg", "first")
    assert cli("play", "first", stored / "ctg", "--no-open").stdout == "Player: first/player.html\n"
    page = open_player("first/player.html")
    assert page.locator("h1").all_text_contents() == ["merge: vtg", "merge: ctg"]
    controlled = pd.read_csv("first/trajectories.csv").query("time == 40 and law == 'vtg' and position < 600")
    page.fill("#scrub", "40")
    page.locator(".cars").first.select_option(label=controlled["vehicle"].iloc[0])
    for panel, law in enumerate(["vtg", "ctg"]):
        assert_shows_the_stored_row(page, stored / law, panel)
    assert shown(page, 0)["gap"] != shown(page, 1)["gap"]


def test_a_thinned_run_says_so_and_keeps_its_values_and_its_least_ttc(stored, open_player, monkeypatch):
    monkeypatch.setattr(sumo_vtg.reports.player, "_MOST_ROWS", 1000)
    page = open_player(play(shutil.copytree(stored / "vtg", "copy")))
    expect(page.locator(".notes")).to_contain_text("thinned to one step in")
    page.click("[data-jump=ttc]")
    whole = open_player(stored / "vtg/player.html")
    whole.click("[data-jump=ttc]")
    assert (clock(page), shown(page)) == (clock(whole), shown(whole))


@pytest.mark.parametrize("name", slow_but_for(["run", "platoon-run", "replay", "waves-run", "own-road-run"], "run"))
def test_a_folder_of_any_release_plays(open_player, name):
    folder = Path(shutil.copytree(ROOT / "tests/format-1" / name, "old"))
    page = open_player(play(folder))
    expect(page.locator(".notes")).to_contain_text("holds no commands")
    for key in ("End", "a"):
        page.keyboard.press(key)
    assert_shows_the_stored_row(page, folder)
    assert shown(page)["law_answer"] == "–"


def test_names_that_hold_html_stay_text(open_player):
    name = "</script><img src=x onerror=fail(1)><!--&amp;"
    rows = "".join(
        f"{k / 10},{car},{2 * k + start},20\n" for car, start in ((name, 40), (f"{name}2", 0)) for k in range(100)
    )
    Path("cars.csv").write_text(f"time,vehicle,position,speed\n{rows}")
    settings = {"name": name, "variants": {name: {"name": "ctg"}}}
    page = open_player(save(replay("cars.csv", name, settings=settings), "out").with_name("player.html"))
    page.locator(".cars").select_option(label=f"{name}2")
    assert page.text_content("h1") == page.title() == f"{name}: {name}"
    assert (shown(page)["leader"], shown(page)["law"], page.locator("img").count()) == (name, name, 0)


def test_a_users_network_has_sumos_own_coordinates(open_player):
    places = {}

    def watch(connection, plugin):
        for car in connection.vehicle.getIDList():
            places[round(connection.simulation.getTime(), 1), car] = connection.vehicle.getPosition(car)

    result = run(GAMES / "A10KW.sumocfg", penetration=0.5, settings={"step": 0.1, "duration": 15}, watch=watch)
    stored = load_run(save(result, "out"))
    drawn = on_map(stored.trajectories, stored.lane_map, stored.lane_map.lane_positions)
    wanted = np.array([places[key] for key in stored.trajectories[["time", "vehicle"]].itertuples(index=False)])
    assert np.hypot(drawn.x - wanted[:, 0], drawn.y - wanted[:, 1]).max() < 0.05
    page = open_player("out/player.html")
    page.click("[data-jump=ttc]")
    assert_shows_the_stored_row(page, Path("out"))


@pytest.mark.parametrize("scenario", ["cut-in", "merge"])
def test_the_commands_are_the_laws_answers_a_step_before(scenario):
    law, share = CTG(k1=0.5, k2=0.3, time_gap=1.2, standstill=3), 0.5 if scenario == "merge" else 1
    result = run(scenario, law, penetration=share, settings={"duration": 40, "limits.accel": 1} | actuator())
    table = result.trajectories.join(load_run(save(result, "out")).commands)
    before = table.groupby("vehicle").shift()
    is_asked = (table["law"] == "ctg") & (before["gap"] <= 150)
    wanted = 0.5 * (before["gap"] - 3 - 1.2 * before["speed"]) + 0.3 * (before["leader_speed"] - before["speed"])
    np.testing.assert_allclose(table["law_answer"], wanted.where(is_asked), rtol=1e-6, atol=1e-6)
    assert table["law_answer"].abs().max() > 1 >= table["command"].max()
    assert table["command"].notna().equals((table["law"] == "ctg") & before["speed"].notna())
    assert 'href="player.html"' in Path("out/report.html").read_text()


def test_a_damaged_file_of_commands_is_left_out_and_a_sweep_is_refused(stored):
    folder = Path(shutil.copytree(stored / "crash", "copy"))
    (folder / "playback.npz").write_bytes((folder / "playback.npz").read_bytes()[:500])
    with pytest.warns(ResultWarning, match="playback.npz is damaged"):
        assert "holds no commands" in play(folder).read_text()
    with pytest.raises(InputError, match="Only a run"):
        play(ROOT / "tests/format-1/sweep")


def test_the_report_shows_the_time_gaps_that_were_kept():
    class Slow:
        """It wants 2 s while it speeds up, and 1 s otherwise."""

        def acceleration(self, gap, speed, leader_speed, leader_acceleration):
            return 3 * (gap - (2 if leader_acceleration > 0 else 1) * speed) + 2 * (leader_speed - speed)

    Path("cycle.csv").write_text("time,speed\n0,20\n50,5\n100,20\n150,5\n")
    page = save(replay("cycle.csv", Slow, followers=1), "out").read_text()
    kept = pd.read_csv("out/time_gaps.csv").query("8 < speed < 16").groupby("phase")["time_gap"].median()
    # Behind a leader that accelerates at a, the gap error settles at (a - 2 τ a) / 3.
    assert kept[["speeding up", "slowing down"]].tolist() == pytest.approx([2 - 0.3 / 12, 1 + 0.1 / 12], abs=0.015)
    assert "while speeding up" in page
