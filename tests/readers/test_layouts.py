"""Made-up traffic, written in each layout. The right answers are worked out by hand."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up import (
    FT,
    PAIR,
    RADAR,
    SWAY,
    T,
    ad4che,
    highd,
    least_ttc,
    many,
    ngsim,
    quietly,
    tgsim,
    traffic,
    two_cars,
    write,
)

from sumo_vtg import InputError, ResultWarning, analyze, calibrate, read_recording, replay, run

WALKER = tgsim().query("id == 3").assign(id=9, lane_kf=1, type_most_common=0)
LAYOUTS = {
    "NGSIM": ngsim(),
    "NGSIM, shuffled": ngsim().sample(frac=1, random_state=1),
    "NGSIM, two periods with the same ids": pd.concat([ngsim(), ngsim(start=1118847880200)]),
    "NGSIM, its clock rounded by a spreadsheet": ngsim().assign(Global_Time="1.11885E+12"),
    "NGSIM, with grouped digits": ngsim().assign(Global_Time=lambda x: x["Global_Time"].map("{:,}".format)),
    "highD": highd(),
    "highD, leftwards": highd(-1),
    "AD4CHE": ad4che(),
    "AD4CHE, leftwards": ad4che(-1),
    "TGSIM": tgsim(),
    "TGSIM, with a pedestrian": pd.concat([tgsim().assign(type_most_common=3), WALKER]),
    "TGSIM, southwards": tgsim(-1.6),
    "TGSIM, two runs": pd.concat([tgsim(), tgsim(2.5, 2)]),
    "lanes and positions": many(),
    "a row with no time": pd.concat([many(), many()[31:32].assign(time=np.nan)]),
    "full-width signs": RADAR | {"leader_speed（km/h）": "７２"},
    "positions that fall": many(-1),
    "positions alone": many().drop(columns="speed"),
    "positions, on clocks of their own": many().assign(time=lambda x: x["time"] + 0.03 * (x["id"] == 3)),
    "a radar": RADAR | {"leader_speed": 20},
    "a radar's range rate": {"t": T, "Velocity (OBD) (km/h)": 79.2, "Range [ft]": (30 - 2 * T) / FT, "RangeRate": -2},
    "pairs with ids": {"time": T, "follower_id": 2, "leader_id": 0, "x": 22 * T, "leader_x": 42 + 20 * T}
    | {"speed": 22, "leader_speed": 20, "length": 4, "leader_length": 12},
    "two runs, with ids of their own": pd.concat(
        [many().assign(run=1), many().assign(run=2, id=lambda x: x["id"] + 3)]
    ),
    "a clock that passes midnight": RADAR
    | {"time": [f"{'23:59:59' if t < 1 else f'00:00:0{int(t) - 1}'}.{round(10 * t) % 10}" for t in T], "vl": 20},
    "units in the names": {"time_ms": 1000 * T, "ego_speed_mph": 22 / 0.44704, "leadSpeedKmh": 72, "gap_m": 30 - 2 * T},
    "dates": RADAR | {"time": pd.Timestamp("2021-03-18 23:59:59") + pd.to_timedelta(T, "s"), "v_lead": 20},
    "a leader's id as a float": two_cars({}, 1.0),
    "0 for no leader": two_cars({"gap": 0, "leader": 0}, 1),
    "-1 for no leader": two_cars({"gap": -1, "leader": -1}, 1),
    "a leader 0 that is not listed": PAIR | {"leader": 0, "leader_speed": 20},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_same_traffic_in_any_layout(layout):
    result = quietly(write(LAYOUTS[layout]))
    assert result.followers["min_ttc_s"].tolist() == pytest.approx([12] * (1 + ("two" in layout)), rel=1e-4)
    leader = replay("file.csv").trajectories.query("law == 'leader'")
    assert leader["speed"].to_numpy() == pytest.approx([20] * 31)


def test_ngsims_text_files_have_no_header():
    Path("file.txt").write_text(ngsim().to_string(header=False, index=False))
    assert least_ttc("file.txt") == pytest.approx(12)


def test_a_length_where_the_file_has_none():
    file = write(
        {
            "Time": T,
            "leader_position(m)": 34.5 + 20 * T,
            "follower_position(m)": 22 * T,
            "follower_speed": 22,
            "leader_speed": 20,
        }
    )
    assert least_ttc(file, length=4.5) == pytest.approx(12)
    with pytest.warns(ResultWarning, match="count on 5 m. Set it with --length"):
        assert analyze(file).summary["min_ttc_s"] == pytest.approx(11.75)
    with pytest.warns(ResultWarning, match="length has no effect"):
        analyze(write(RADAR), length=4)


def test_sumos_default_fcd_output_gives_the_runs_figures(tmp_path):
    options = ["--fcd-output", str(tmp_path / "fcd.xml"), "--precision", "6"]
    events = [{"car": 1, "start": 5, "end": 15, "decel": 2, "speed": 5}]
    ours = run("ring", "ctg", settings={"duration": 60, "sumo_options": options, "events": events}).vehicles
    theirs = quietly("fcd.xml", length=5).followers.set_index("vehicle").loc[ours["vehicle"]]
    for key in ("min_ttc_s", "max_drac_m_s2", "min_gap_m"):
        assert theirs[key].tolist() == pytest.approx(ours[key].tolist(), rel=1e-4)


def test_a_gap_alone_gives_the_leaders_speed_with_a_warning():
    with pytest.warns(ResultWarning, match="No column has the leader's speed"):
        assert analyze(write(RADAR)).summary["min_ttc_s"] == pytest.approx(12)


@pytest.mark.parametrize(("step", "gaps"), [(0.1, (25, 21)), (1, (50, 20))])
def test_another_leader_is_no_closing_speed(step, gaps):
    time = np.arange(0, 30 + step / 2, step).round(1)
    assert analyze(write({"time": time, "speed": 20, "gap": np.where(time < 10, *gaps)})).summary["min_ttc_s"] is None
    assert "follower behind leader #2 from 10 to 30 s" in replay("file.csv").notes[-1]


@pytest.mark.parametrize("nothing", [0, np.nan, 100, 252])
def test_a_radar_with_no_target_sees_no_standing_car(nothing):
    time = np.arange(400) / 10
    file = write({"time": time, "speed": 20, "gap": np.where(time < 15, 30, nothing), "leader_speed": 20 * (time < 15)})
    assert quietly(file).summary["min_ttc_s"] is None
    assert replay(file).trajectories["time"].max() == pytest.approx(14.9)


def test_a_radars_glitch_is_not_replayed_and_is_named(data):
    file, units = data / "other" / "i24_circles_drive.csv", "speed=km/h"
    assert replay(file, units=units).trajectories.query("law == 'leader'")["acceleration"].abs().max() < 40
    assert "under a second" in analyze(file, units=units).findings[1]


def test_hints_that_a_table_is_not_what_it_seems():
    Path("titled.csv").write_text("Speed in km/h\ntime,speed\n0,30\n1,31\n")
    cars = many()
    for file, doubt in (
        ("titled.csv", "title names km/h"),
        (write(cars.assign(road=cars["id"] % 2), "roads.csv"), "road is not used"),
        (write(cars.assign(y=cars["position"]), "askew.csv"), "y varies"),
        (write(ngsim(traffic(np.arange(100) / 10)).assign(v_Vel=lambda x: x["v_Vel"] * FT)), "3.3 times as fast"),
    ):
        with pytest.warns(ResultWarning, match=doubt):
            read_recording(file)


def test_a_change_of_lane_ends_a_pair():
    cars = traffic(np.arange(100) / 10)
    cars.loc[(cars["time"] > 2.95) & (cars["id"] < 3), "lane"] = 4
    assert "Took 2 behind 1 from 1118846983.2 to 1118846990.1 s" in replay(write(ngsim(cars))).notes[-1]


@pytest.mark.parametrize(
    "text",
    [
        "Time (s),Speed (km/h)\n0,72\n10,79.2\n20,72\n",
        "Time (seconds),Speed (m/s)\n0,20\n10,22\n20,20\n",
        "Time,Speed\ns,Kmph\n0,72\n10,79.2\n20,72\n",
        "Time [min];Speed [kilometres per hour]\n0;72\n0,1666666667;79,2\n0,3333333333;72\n",
        "cycSecs,cycMps,cycGrade,cycRoadType\n0,20,0,0\n10,22,0,0\n20,20,0,0\n",
        "time_seconds,speed_meters_per_second,grade\n0,20,0\n10,22,0\n20,20,0\n",
        "X.TXT\tSpeed over time\nTest Time, secs Target Speed, mph\n0\t44.738726\n10\t49.212598\n20\t44.738726\n",
        "Test Time, secs\tTarget Speed, mph\n0   44.738726\n10  49.212598\n20  44.738726\n",
        "seconds mph\n0 44.738726\n10 49.212598\n20 44.738726\n",
        'Phase,Total elapsed time,Phase elapsed time,"Class 9, vehicle speed",a,a,phase,distance (m)\n'
        "Phase,s,s,km/h,m/s²,km/h/s,low,420\nLow,0,0,72,0,0,,\nLow,10,10,79.2,0,0,,\nHigh,20,0,72,0,0,,\n",
    ],
)
def test_drive_cycles(text):
    Path("cycle.txt").write_text(text)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        leader = replay("cycle.txt").trajectories.query("law == 'leader'")
    assert np.interp([0, 10, 20], leader["time"], leader["speed"]) == pytest.approx([20, 22, 20])


@pytest.mark.slow
def test_unknown_columns_get_a_line_to_start_from(cli):
    file = write({"Zeit": T, "Tempo, km/h": 79.2, "Distanz": 30 - 2 * T})
    said = cli("analyze", file, status=2).stderr
    assert "Its columns are Zeit, Tempo, km/h, Distanz" in said
    assert '--columns "time=Zeit,speed=Tempo, km/h,gap=Distanz"' in said
    done = cli("analyze", file, "--columns", "time=Zeit,speed=Tempo, km/h,gap=Distanz", "--json", "--out", "out")
    assert json.loads(done.stdout)["min_ttc_s"] == pytest.approx(12)
    assert "speed = Tempo, km/h [km/h], gap = Distanz [m, assumed]" in Path("out/report.html").read_text()
    Path("mine.toml").write_text(
        f'kind = "recording"\nfile = "{file}"\n[columns]\ntime = "Zeit"\nspeed = "Tempo, km/h"'
    )
    with pytest.warns(ResultWarning, match='Distanz is not used.*km/h,gap=Distanz"'):
        assert run("mine.toml").trajectories["speed"][0] == pytest.approx(22)


def test_one_of_two_cars_is_taken_and_named():
    cars = {"time": np.r_[T, T[:20] + 3.1], "speed": [20] * 31 + [10] * 20}
    assert "Took 1 from 0 to 3 s" in replay(write(cars | {"vehicle_id": [1] * 31 + [2] * 20})).notes[-1]
    assert replay("file.csv", vehicle="2").trajectories["speed"][0] == 10
    with pytest.raises(InputError, match="has no car '7'"):
        replay("file.csv", vehicle=7)
    with pytest.warns(ResultWarning, match="driver_no is not used"):
        replay(write(cars | {"driver_no": [1] * 31 + [2] * 20}))


def test_the_longest_pair_or_the_one_asked_for():
    pairs = [pd.DataFrame(SWAY)[:rows].assign(pair=pair) for pair, rows in ((1, 150), (2, 300), (3, 200))]
    file = write(pd.concat(pairs))
    assert [replay(file, vehicle=x).trajectories["time"].max() for x in (None, "1", "leader 3")] == [29.9, 14.9, 19.9]
    assert quietly(file, vehicle="3").followers["vehicle"].tolist() == ["follower 3"]
    fixed = {"law.k1": 0.2, "law.k2": 0.2, "cruise.k0": 1, "cruise.set_speed": 30}
    assert [[fit.vehicle for fit in calibrate(file, vehicle=x, settings=fixed).fits] for x in (None, "1")] == [
        ["follower 2"],
        ["follower 1"],
    ]


def test_a_negative_gap_in_a_table_is_counted():
    table = two_cars({}, 1).reset_index(drop=True)
    table.loc[40, "gap"] = -0.5
    assert read_recording(write(table)).cleaning == {"gaps of 0 or less, no TTC taken": 1}


def test_clocks_that_are_no_round_numbers():
    recording = read_recording(write({"Time": np.arange(6001) / 30, "Speed1": 20, "Speed2": 20, "IVS1": 25}))
    assert (recording.step, recording.cleaning) == (1 / 30, {})
    with pytest.raises(InputError, match="from 1616072938.9 to 1616072941.9 s"):
        analyze(write(RADAR | {"time": 1616072938.9 + T}), start=0, end=2)


@pytest.mark.parametrize(
    ("file", "options", "ttc"),
    [
        ("ngsim_raw.csv", {}, 0.801),
        ("ngsim_pairs.csv", {"length": 4.5}, 2.220),
        ("i24_circles_drive.csv", {"units": "speed=km/h"}, 2.364),
        ("waymo_ultraav_modes.csv", {}, 21.80),
    ],
)
def test_real_recordings(data, file, options, ttc):
    assert least_ttc(data / "other" / file, **options) == pytest.approx(ttc, rel=0.001)
    if "units" in options:
        with pytest.raises(InputError, match=options["units"]):
            analyze(data / "other" / file)


@pytest.mark.parametrize(
    ("file", "metres"),
    [
        ("uddscol.txt", 11990),
        ("udds_units_row.csv", 11990),
        ("wltc_unece_sheet.csv", 23262),
        ("fastsim_hwfet.csv", 16507),
    ],
)
def test_real_drive_cycles(data, file, metres):
    recording = read_recording(data / "other" / file)
    assert recording.table["position"].max() == pytest.approx(metres, rel=0.001)
    assert recording.notes == []
