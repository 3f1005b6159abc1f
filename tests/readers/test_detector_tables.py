"""Tables of real loop detectors: their units, times and holes, their breakdowns, and counts as a demand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sumo_vtg import InputError, ResultWarning, detectors, load_scenario, save

QUEUE = range(8, 16)


def road():
    """Two hours at three stations. From 06:40 to 07:20 a queue stands at A and B, whose bottleneck lies before C."""
    rows = [
        {
            "time": pd.Timestamp("2026-03-02 06:00") + pd.Timedelta(minutes=5 * i),
            "station": name,
            "position": position,
            "flow": (3600 + 12 * i if i in QUEUE else 3984 + 12 * i) - 120 * (name != "C"),
            "speed": 8.0 if i in QUEUE and name != "C" else 28.0,
        }
        for i in range(24)
        for name, position in (("A", 1000), ("B", 1600), ("C", 2400))
    ]
    return pd.DataFrame(rows)


def read(table, to_csv=None, **options):
    table.to_csv("loops.csv", index=False, **(to_csv or {}))
    return detectors("loops.csv", **options)


def test_a_breakdown_is_listed_at_the_head_of_its_queue():
    (found,) = read(road()).summary["breakdowns"]
    before, discharge = 3984 + 12 * 6, 3600 + 12 * 10.5  # rows 5 to 7, and 9 to 12
    assert found == {
        "station": "B",
        "position": 1600,
        "time": 6 * 3600 + 2400,
        "duration_s": 2400,
        "pre_breakdown_veh_h": before,
        "discharge_veh_h": discharge,
        "drop_pct": pytest.approx(100 * (1 - discharge / before)),
    }


def test_ten_slow_minutes_are_no_breakdown():
    table = road()
    assert read(table.assign(speed=table["speed"].mask(table["time"] >= "2026-03-02 06:50", 28.0))).breakdowns.empty


def lanes(table):
    slow = table.assign(lane=1, flow=table["flow"] / 4, speed=table["speed"] - 3)
    return pd.concat([slow, table.assign(lane=2, flow=table["flow"] * 3 / 4, speed=table["speed"] + 1)])


def clock(form):
    return lambda x: x.assign(time=x["time"].dt.strftime(form))


FORMS = {
    "PeMS": (
        lambda x: pd.DataFrame(
            {
                "5 Minutes": x["time"].dt.strftime("%m/%d/%Y %H:%M"),
                "VDS": x["station"],
                "Abs PM": x["position"] / 1609.344,
                "Flow (Veh/5 Minutes)": x["flow"] / 12,
                "Speed (mph)": x["speed"] / 0.44704,
                "% Observed": 100,
            }
        ),
        {},
    ),
    "counts": (lambda x: x.assign(flow=x["flow"] / 12).rename(columns={"flow": "Volume"}), {}),
    "units in names": (
        lambda x: x.assign(position=x["position"] / 1000, speed=x["speed"] * 3.6, flow=x["flow"] / 60).rename(
            columns={"position": "position_km", "speed": "speed_kmh", "flow": "flow_veh_min"}
        ),
        {},
    ),
    "named": (
        lambda x: x.assign(flow=x["flow"] / 12, position=x["position"] / 0.3048).set_axis(list("abcde"), axis=1),
        {"columns": "time=a,station=b,position=c,flow=d,speed=e", "units": "flow=count,position=ft"},
    ),
    "no header": (lambda x: x, {"to_csv": {"header": False}, "columns": "time=1,station=2,position=3,flow=4,speed=5"}),
    "decimal comma": (lambda x: x, {"to_csv": {"sep": ";", "decimal": ","}}),
    "shuffled": (lambda x: x.sample(frac=1, random_state=1), {}),
    "lanes": (lanes, {}),
    "hours and minutes": (clock("%H:%M"), {}),
    "twelve hours": (clock("%m/%d/%y %I:%M %p"), {}),
    "dots": (clock("%d.%m.%Y %H:%M:%S"), {}),
    "a month's name": (clock("%d %b %Y %H:%M"), {}),
    "a weekday": (clock("%a, %B %d, %Y %I:%M %p"), {}),
    "ranges": (lambda x: x.assign(time=[f"{t:%H:%M}-{t + pd.Timedelta(minutes=5):%H:%M}" for t in x["time"]]), {}),
    "a date and its minute": (
        lambda x: x.assign(date=x["time"].dt.date, minute=x["time"].dt.hour * 60 + x["time"].dt.minute).drop(
            columns="time"
        ),
        {},
    ),
    "lanes and their total": (lambda x: pd.concat([lanes(x), x.assign(lane="All")]), {}),
    "other types of lane": (
        lambda x: pd.concat([x.assign(lane_type="ML"), x.assign(lane_type="HV", station="H", position=2000)]),
        {},
    ),
    "stamped a little apart": (lambda x: x.assign(time=x["time"] + pd.to_timedelta(x.index % 3, "s")), {}),
    "a zone": (clock("%Y-%m-%dT%H:%M:%S-08:00"), {}),
    "a column of dates": (lambda x: clock("%H:%M:%S")(x.assign(date=x["time"].dt.date)), {}),
    "minutes": (lambda x: x.assign(time=x["time"].dt.hour * 60 + x["time"].dt.minute), {"units": "time=min"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_the_same(form):
    change, options = FORMS[form]
    pd.testing.assert_frame_equal(read(change(road()), **options).table, read(road()).table)


def test_days_and_months_are_told_apart():
    table = road()
    table["time"] += pd.Timedelta(hours=17)  # it passes midnight
    for form in ("%m/%d/%Y %H:%M", "%d/%m/%Y %H:%M", "%H:%M"):
        result = read(clock(form)(table))
        assert result.table["time"].agg(["min", "max"]).tolist() == [23 * 3600, 25 * 3600 - 300]
        assert result.summary["first_day"] == (None if form == "%H:%M" else "2026-03-02")


def test_a_road_whose_positions_fall():
    table = road().assign(position=lambda x: 9000 - x["position"], direction="S")
    with pytest.warns(ResultWarning, match="position=-position"):
        assert read(table).breakdowns["station"].tolist() != ["B"]
    assert read(table, columns="position=-position").breakdowns["station"].tolist() == ["B"]


def test_holes_stay_holes():
    table = road().assign(observed=100).astype({"flow": float})
    table.loc[[0, 1, 2], "flow"] = [np.nan, -1, 4000]
    table.loc[2, "observed"], table.loc[3, "speed"] = 0, 255
    result = read(table.drop(index=[4, 6 * 3 + 2]))
    assert (result.summary["intervals"], result.summary["holes"]) == (23, 2)
    assert result.table["speed_m_s"].max() == 28
    assert result.table["flow_veh_h"].count() == 72 - 5
    assert result.summary["breakdowns"][0]["pre_breakdown_veh_h"] is None
    assert read(lanes(road()).iloc[:-1]).summary["holes"] == 1


def test_lanes_with_ids_of_their_own_are_one_station():
    table = lanes(road()).assign(station=lambda x: x["station"] + x["lane"].astype(str))
    assert read(table).table["flow_veh_h"].tolist() == road()["flow"].tolist()


def test_a_station_without_speeds_hides_no_bottleneck():
    ramp = road().query("station == 'B'").assign(station="ramp", position=1900, speed=np.nan)
    with pytest.warns(ResultWarning, match="no speed are left out: ramp"):
        assert read(pd.concat([road(), ramp])).breakdowns["station"].tolist() == ["B"]


def test_rows_beside_the_main_road_do_not_decide_its_units():
    table = road().assign(lane_type="ML", direction="N")
    ramps = table.assign(lane_type="OR", direction="E", station=table["station"] + "r", speed=255.0)
    result = read(pd.concat([table, ramps.assign(position=ramps["position"] + 5)]))
    assert result.table["speed_m_s"].tolist() == table["speed"].tolist()


def test_two_stations_may_share_a_place():
    table = road()
    result = read(pd.concat([table, table.query("station == 'B'").assign(station="B2", flow=600)]))
    assert result.summary["stations"] == 4
    assert result.breakdowns["discharge_veh_h"].tolist() == [3600 + 12 * 10.5]


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda x: x.assign(speed=x["speed"] * 3.6), "fit only km/h"),
        (lambda x: x.assign(flow=x["flow"] / 12), "name their column `count`"),
        (lambda x: x.assign(time=x["time"].dt.hour * 60 + x["time"].dt.minute), "If the times are minutes"),
        (lambda x: pd.concat([x, x.head(2)]), "2 rows repeat"),
    ],
)
def test_doubts(change, warning):
    with pytest.warns(ResultWarning, match=warning):
        read(change(road()))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda x: x.assign(speed=x["speed"] / 0.44704), "speed=mph"),
        (lambda x: x.assign(observed=0), "marked as not observed"),
        (lambda x: x.assign(position=x["position"] / 1000), "position=km"),
        (lambda x: x.rename(columns={"flow": "flow (veh/h/lane)"}), "over all lanes"),
        (lambda x: x.rename(columns={"flow": "Menge"}), "add flow=NAME"),
        (lambda x: lanes(x).drop(columns="lane"), "`lane`"),
        (lambda x: x.assign(direction=["N", "S"] * 36), "mixes the directions"),
        (lambda x: x.drop(columns="position"), "positions"),
        (lambda x: x.assign(time=46083 + x["time"].dt.minute / 1440), "count of days"),
        (clock("day %d %H:%M"), "neither a number"),
        (lambda x: x.assign(time=x["time"].astype("int64")), "a row lasts"),
        (lambda x: x.rename(columns={"flow": "volume"}), "then holds flows of"),
        (lambda x: x.assign(count=300).drop(columns="flow").query("station != 'B' or index % 9 == 1"), "900 s"),
        (lambda x: x.assign(count=300).drop(columns="flow").query("index < 36 or index % 9 < 3"), "900 s"),
        (lambda x: x.head(3), "one time only"),
        (lambda x: x.assign(time="soon: very"), "neither a number"),
        (lambda x: x.assign(time=x["time"] + pd.to_timedelta((x.index == 9) * 100, "s")), "line 11"),
    ],
)
def test_refusals(change, cause):
    with pytest.raises(InputError, match=cause):
        read(change(road()))


def test_the_folder_reads_back_and_names_stay_text():
    result = read(road().replace({"B": "=<b>$x$"}), start="06:15", end=7.5 * 3600)
    assert result.summary["intervals"] == 15
    assert "=&lt;b&gt;$x$" in save(result, "out").read_text()
    pd.testing.assert_frame_equal(detectors("out/detectors.csv").table, result.table)
    with pytest.raises(InputError, match="needs a run"):
        detectors("loops.csv", against="out")


def test_interstate_5(data):
    file = data / "detectors" / "i5_north.csv.gz"
    summary = detectors(file, units="speed=km/h").summary
    assert (summary["stations"], summary["intervals"], summary["holes"]) == (115, 864, 0)
    assert summary["mean_flow_veh_h"] == pytest.approx(4447.2, abs=0.05)
    assert summary["mean_speed_m_s"] == pytest.approx(28.726, abs=0.0005)
    assert all(6 <= each["time"] / 3600 % 24 <= 20 for each in summary["breakdowns"])


def demand(text, name="counts.csv"):
    Path("counts.csv").write_text(text)
    return load_scenario("motorway", {"demand.mainline": name}).demand.mainline


@pytest.mark.parametrize(
    "text",
    [
        "time,count\n0,100\n300,150\n",
        "time,flow\n0,1200\n300,1800\n",
        "Time (min);Volume\n420;100\n425;150\n",
        "begin,end,vehicles\n23:55,00:00,100\n00:00,00:05,150\n",
        "date,start,end,count\n2026-03-02,23:50,23:55,100\n2026-03-02,23:55,00:00,150\n",
        "time,count\n07:00-07:05,100\n07:05-07:10,150\n",
        "time,count\n23:55,100\n00:00,150\n",
        "time,lane,count\n0,1,40\n0,2,60\n300,1,70\n300,2,80\n",
        "timestamp,Total Flow\n2026-03-02 07:05,150\n2026-03-02 07:00,100\n",
    ],
)
def test_counts(text):
    assert demand(text) == [[0, 300, 100], [300, 600, 150]]


def test_a_demand_that_may_be_counts_gets_a_warning():
    with pytest.warns(ResultWarning, match="name their column `count`"):
        demand("time,flow\n07:00,250\n07:05,270\n")


def test_a_stations_demand_starts_when_the_file_does():
    with pytest.raises(InputError, match="missing before line 3"):
        demand("time,station,count\n0,b,5\n60,a,5\n60,b,5\n120,a,5\n", "counts.csv:a")


def test_counts_of_one_station_and_of_uneven_intervals():
    text = "time,station,flow_veh_h\n0,a,100\n0,b:1,90\n60,a,100\n60,b:1,90\n120,a,100\n120,b:1,120\n"
    assert [row[2] for row in demand(text, "counts.csv:b:1")] == [2, 1, 2]
    assert demand("start,end,count\n0,60,5\n60,360,7\n") == [[0, 60, 5], [60, 360, 7]]
    with pytest.raises(InputError, match="as in counts.csv:a"):
        demand(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,count\n0,100\n300,\n600,5\n", "line 3"),
        ("time,count\n0,100\n300,5\n600,5\n1200,5\n", "missing before line 5"),
        ("time,count\n0,400\n5,400\n", r"time \(min\)"),
        ("time;count\n0;1.250\n900;980\n", "mark for thousands"),
        ("time,count,% Observed\n0,100,100\n300,999,0\n", "line 3"),
        ("time,lane,count\n0,1,40\n0,2,60\n300,1,70\n", "line 4"),
        ("time,x\n0,1\n60,1\n", "no column is called flow"),
    ],
)
def test_bad_counts(text, cause):
    with pytest.raises(InputError, match=cause):
        demand(text)
