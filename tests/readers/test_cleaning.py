from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import write_profile

from sumo_vtg import InputError, ResultWarning, analyze, read_recording, replay, run, save

HEAD = "Date,1,1,2020\nVehicle_order,Lead,Škoda,Škoda,\nNumber_of_vehicles,3\nACC,1\nDistance_setting,S\n"


def platoon_table():
    t = np.arange(300) / 10
    speeds = {f"Speed{k}": 20 + 2 * np.sin(t / 3 - k / 2) for k in (1, 2, 3)}
    return pd.DataFrame({"Time": 50 + t, **speeds, "IVS1": 20 + np.cos(t), "IVS2": 3 + np.cos(t) ** 2}).round(4)


def read(content):
    Path("file.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording("file.csv")


CLEAN = HEAD + platoon_table().to_csv(index=False)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n"),
        lambda text: text.replace(",", ", ").replace("\n", "\r"),
        lambda text: text.replace("Speed", "SPEED ").replace("IVS", "ivs").replace("Time", "time [s]"),
        lambda text: text.replace("\n", "\n\n,,,\n"),
        lambda text: "Test drive, second day\n\n" + text,
    ],
)
def test_however_it_was_saved(saved):
    pd.testing.assert_frame_equal(read(saved(CLEAN)).table, read(CLEAN).table)


def test_a_legacy_code_page_is_read_with_a_warning():
    with pytest.warns(ResultWarning, match="Windows-1252"):
        pd.testing.assert_frame_equal(read(CLEAN.encode("cp1252")).table, read(CLEAN).table)


def test_metadata():
    recording = read(CLEAN)
    assert recording.settings == {"Lead": "min", "Škoda (2)": "min", "Škoda (3)": "min"}
    assert set(recording.table["law"]) == {"acc"}
    assert recording.cleaning == {}


def test_holes_and_negative_gaps_are_counted_and_give_no_ttc():
    table = platoon_table()
    table.loc[20:24, "Speed2"] = np.nan
    table.loc[100:129, "Speed3"] = np.nan
    table.loc[200:206, "IVS2"] = -0.01
    recording = read(table.to_csv(index=False))
    assert recording.cleaning == {
        "samples in short holes, bridged": 5,
        "samples in long holes, left out": 30,
        "gaps of 0 or less, no TTC taken": 7,
    }
    assert recording.table["acceleration"].abs().max() < 0.7
    assert analyze("file.csv").summary["min_ttc_s"] >= 3


def test_uneven_sampling_is_put_on_one_clock():
    table = platoon_table()
    table.loc[1::3, "Time"] += 0.02
    recording = read(table.drop(index=[50, 51]).to_csv(index=False))
    assert recording.step == pytest.approx(0.1, rel=0.01)
    assert np.ptp(recording.table.groupby("vehicle")["time"].diff().dropna()) < 1e-5
    assert recording.cleaning["samples off the common clock, interpolated"] > 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no known header"),
        ("time,speed\n", "no row"),
        ("time,speed\n0,1\n1,fast\n", "line 3, column 'speed': 'fast'"),
        ("time,speed (cubits)\n0,1\n1,2\n", "cubits.*--units speed="),
        ("time,speed\n0,1,5\n1,2,5\n", "line 2 has 3 cells"),
        ("time,speed\n0,1\n1,2\n", "no follower: it holds one car's speed"),
        ("Time,Speed1,Speed2\n0,1,1\n1,2,2\n", "no column IVS1"),
        ("time,speed\n0,1\n1,2\n0,5\n1,6\n", "several runs"),
        ("<routes/>", "not SUMO's FCD"),
    ],
)
def test_refusals_name_the_cause(content, message):
    Path("file.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError, match=message):
        analyze("file.csv")


@pytest.mark.parametrize("gap", ["Spatial_Gap", "Space_Gap"])
def test_ultra_av_pairs_stay_apart(gap):
    rows = [f"{pair},{t / 10},10,{11 + pair},20" for pair in (0, 1) for t in range(30)]
    read(f"Trajectory_ID,Time_Index,Speed_LV,Speed_FAV,{gap}\n" + "\n".join(rows))
    assert analyze("file.csv").followers["min_ttc_s"].tolist() == [20, 10]


def test_our_own_trajectories_give_the_runs_figures():
    result = run("cut-in", "ctg")
    save(result, "out")
    again = analyze("out/trajectories.csv", settings={"measure.ttc_threshold": 5})
    for key in ("min_ttc_s", "tet_s", "max_drac_m_s2", "energy_kwh_100km"):
        assert again.followers[key].tolist() == pytest.approx(result.vehicles[key].tolist(), nan_ok=True)


@pytest.mark.parametrize("name", ["fcd.xml", "fcd.csv", "fcd.xml.gz"])
def test_sumos_fcd_output_gives_the_runs_figures(name, tmp_path):
    options = ["--fcd-output", str(tmp_path / name), "--fcd-output.max-leader-distance", "150", "--precision", "6"]
    result = run("ring", "vtg", settings={"duration": 60, "sumo_options": options})
    found = analyze(name).summary
    assert len(found["followers"]) == 10
    for key in ("min_ttc_s", "max_drac_m_s2"):
        assert found[key] == pytest.approx(result.summary[key], rel=1e-4)


def test_fcd_without_leaders_names_the_option():
    Path("f.xml").write_text(
        "<fcd-export>"
        + "".join(f'<timestep time="{t}"><vehicle id="a" speed="1"/></timestep>' for t in range(3))
        + "</fcd-export>"
    )
    with pytest.raises(InputError, match="max-leader-distance"):
        analyze("f.xml")


def test_a_profile_starts_its_followers_in_equilibrium():
    table = replay(write_profile("p.csv", 30), "ctg", followers=3).trajectories
    assert table[table["time"] == 0]["gap"].dropna().tolist() == pytest.approx([3 + 0.967697 * 20] * 3)


def test_a_profile_may_list_only_its_corners():
    Path("p.csv").write_text("time,speed\n0,20\n1,20\n2,20\n3,20\n4,20\n10,20\n20,10\n100,10\n")
    leader = replay("p.csv").trajectories.query("vehicle == 'leader'").set_index("time")["speed"]
    assert (leader[15], leader.index[-1]) == (15, 100)


def test_a_drive_cycle_with_as_many_long_spans_as_short_ones():
    Path("sparse.csv").write_text("time,speed\n0,1\n1,2\n2,3\n10,3\n18,4\n")
    table = read_recording("sparse.csv").table
    assert np.interp([1, 6, 14, 18], table["time"], table["speed"]) == pytest.approx([2, 3, 3.5, 4])
