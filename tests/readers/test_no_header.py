"""Files with no header, MATLAB's files, the hints in messages, and road users that are no vehicles."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import T, highd, least_ttc, many, ngsim, quietly, write
from scipy.io import savemat
from support import GAMES

from sumo_vtg import InputError, ResultWarning, binary, read_recording, run

TABLE = pd.DataFrame({"t": T, "a": 22.5, "b": 20.5, "c": 30 - 2 * T})
PLACES = "time=1,speed=2,leader_speed=3,gap=4"


def text(**options):
    return TABLE.to_csv(index=False, header=False, **options)


FORMS = {
    "commas": text(),
    "semicolons and decimal commas": text(sep=";", decimal=","),
    "tabs and decimal commas": text(sep="\t", decimal=","),
    "spaces and decimal commas": text(sep=" ", decimal=","),
    "aligned, as MATLAB writes": "".join("   " + "   ".join(f"{x:.7e}" for x in row) + "\n" for row in TABLE.values),
    "a delimiter at the end": text().replace("\n", ",\n"),
    "a title with numbers": "Run 3, 2019\n31,4\n\n" + text(),
    "a comment": "# recorded at 10 Hz\n" + text(sep=" "),
    "an unknown header": "Zeit,Eigen,Vorn,Luecke\n" + text(),
    "a header with its units below": "Zeit,Eigen,Vorn,Luecke\ns,m/s,m/s,m\n" + text(),
    "a known header that is wrong": "time,leader_speed,speed,gap\n" + text(),
    "full-width digits": text().replace("0.0", "０.０", 1),
    "a column of text": text().replace("\n", ",ACC on\n"),
    "clock times": TABLE.assign(t=[f"2024-05-01 10:00:{t:06.3f}" for t in T]).to_csv(index=False, header=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_columns_by_number(form):
    Path("file.txt").write_text(FORMS[form])
    result = quietly("file.txt", columns=PLACES)
    assert result.summary["min_ttc_s"] == pytest.approx(12)
    assert len(result.recordings["file.txt"].table) == 2 * len(T)  # no row was taken for a header


def test_by_number_in_other_kinds_of_file_and_in_a_scenario(cli):
    TABLE.to_excel("book.xlsx", index=False, header=False)
    TABLE.set_axis(list("wxyz"), axis=1).to_parquet("table.parquet")
    numbers = {"time": 1, "speed": 2, "relative_speed": -5, "gap": 4}
    for file in ("book.xlsx", "table.parquet"):
        assert least_ttc(file, columns=PLACES) == pytest.approx(12)
    assert least_ttc(write(TABLE.assign(closing=2), header=False), columns=numbers) == pytest.approx(12)
    Path("mine.toml").write_text('kind = "recording"\nfile = "file.csv"\ncolumns = { time = 1, speed = 3 }')
    assert run("mine.toml").trajectories["speed"][0] == 20.5
    assert "The first row is 1: 0.0, 2: 22.5, 3: 20.5" in cli("analyze", "file.csv", status=2).stderr
    assert "column 'column" not in cli("analyze", "file.csv", "--columns", PLACES).stdout


def test_a_name_wins_over_a_place():
    with pytest.warns(ResultWarning, match="counts the columns from 0"):
        recording = read_recording(write(pd.DataFrame(TABLE.values)), columns="time=0,speed=1,leader_speed=2,gap=3")
    assert recording.table["gap"].max() == 30
    assert least_ttc(write(TABLE.set_axis(["t", "3", "2", "g"], axis=1)), columns="speed=3,leader_speed=2,gap=4") == 12


@pytest.mark.parametrize(
    ("content", "columns", "cause"),
    [
        (text(), "time=1,speed=5", "no column '5'. They count from 1 to 4"),
        (text(), "time=0,speed=1", "no column '0'"),
        (text(), "time=1,speed=" + "9" * 5000, "no column"),
        ("".join(f",{line}" for line in text().splitlines(True)), PLACES, "column 1, the time, is empty"),
        (text().replace(",20.5,", ",20.5,,"), PLACES, "column 4, the gap, is empty"),
        ("0,1,2,3\n", "time=0,speed=1", "no row under the header"),
        ("about " + text(), PLACES, "line 1, column 1: 'about 0.0'"),
        (text(), "time=1", "a time and a speed are needed"),
        (text(sep=" ").replace("1.0 22.5", "1.0"), PLACES, "line 11 has fewer than 4 cells"),
        (text().replace("1.0,22.5", "1.0,fast"), PLACES, "line 11, column 2: 'fast'"),
    ],
)
def test_what_cannot_be_read_by_number(content, columns, cause):
    Path("file.txt").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_recording("file.txt", columns=columns)


def test_ngsim_with_commas_and_no_header():
    assert least_ttc(write(ngsim(), header=False)) == pytest.approx(12)


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_a_matlab_matrix(options):
    savemat("file.mat", {"data": TABLE.values, "rate": 10}, **options)
    assert least_ttc("file.mat", columns=PLACES) == pytest.approx(12)
    assert run("file.mat", settings={"columns": "time=1,speed=3"}).trajectories["speed"][0] == 20.5
    with pytest.raises(InputError, match="The first row is 1: 0, 2: 22.5"):
        read_recording("file.mat")


def test_matlab_files_of_other_shapes():
    vectors = dict(zip(("time", "speed", "leader_speed", "gap"), TABLE.values.T, strict=True))
    savemat("loose.mat", vectors)
    savemat("struct.mat", {"run": vectors, "gain": np.eye(2)})
    assert [least_ttc("loose.mat"), least_ttc("struct.mat")] == pytest.approx([12, 12])
    savemat("more.mat", {"run1": vectors, "run2": vectors, "ax": np.ones(500), "ay": np.ones(500)})
    with pytest.warns(ResultWarning, match="run2.time.*ax, ay: not read"):
        assert read_recording("more.mat").table["gap"].max() == 30
    savemat("two.mat", {"first": TABLE.values[:11], "second": TABLE.values})
    with pytest.raises(InputError, match="first, second. Choose one with --sheet"):
        read_recording("two.mat", columns=PLACES)
    assert least_ttc("two.mat", columns=PLACES, sheet="first") == pytest.approx(14)
    savemat("wide.mat", {"x": [np.arange(200) / 10, np.full(200, 20.0)]})
    with pytest.warns(ResultWarning, match="rows are taken as columns"):
        assert len(read_recording("wide.mat", columns="time=1,speed=2").table) == 200
    Path("new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(600, b"\0"))
    Path("cut.mat").write_bytes(Path("two.mat").read_bytes()[:400])
    savemat("text.mat", {"note": "hello"})
    for file, cause in {"new.mat": "-v7", "cut.mat": "cannot be read", "text.mat": "no matrix"}.items():
        with pytest.raises(InputError, match=cause):
            read_recording(file, columns=PLACES)


def pasted(message):
    """The value of the first --columns in a message, as a real shell hands it on."""
    flag = re.search(r"""--columns ("[^"]*"|'.*')""", message, re.DOTALL)[1]
    return subprocess.run(["bash", "-c", f"printf %s {flag}"], capture_output=True, text=True, check=True).stdout


@settings(max_examples=40)
@given(st.text(alphabet="bc, \"'$`=!\\-;", max_size=8))
def test_a_hint_can_be_pasted_whatever_the_names(extra):
    names = {"Zeit der Messung": T, f"Meas{extra} speed x": 22, f"radar{extra} dist x": 30 - 2 * T}
    with pytest.raises(InputError) as error:
        read_recording(write(names, quoting=1))
    table = read_recording("file.csv", columns=pasted(str(error.value))).table
    assert (table["speed"].max(), table["gap"].max()) == (22, 30)


def test_a_hint_keeps_what_the_user_has_said():
    file = write({"Zeit": T, "Tempo": 22, "Dist (m)": 30 - 2 * T})
    with pytest.warns(ResultWarning) as said:
        read_recording(file, columns="time=Zeit,speed=2")
    assert pasted(str(said[0].message)) == "time=Zeit,speed=Tempo,gap=Dist (m)"


@pytest.mark.parametrize(
    ("names", "hint"),
    [
        ("v_ID,Frame_ID,v_Vel,v_Acc,Space_Headway,Time_Headway", "speed=v_Vel,spacing=Space_Headway,vehicle=v_ID"),
        ("type,v_acc,Time_Headway,Zeit,v_x_1,time_gap,lead_dist_m", "gap=lead_dist_m,time=Zeit,speed=v_x_1"),
        ("Uhr [s],Headway [s],range_rate_2,Tempo [km/h],front_acc", "time=Uhr [s],speed=Tempo [km/h]"),
        (
            "Zeit,wheel_speed_rpm,Speed of leader,Speed of ego,a_lead",
            "time=Zeit,speed=Speed of ego,leader_speed=Speed of leader",
        ),
        ("Zeit,speed_limit,ttc,section,Vel_2,lead_id_2", "time=Zeit,speed=Vel_2"),
    ],
)
def test_a_hint_maps_no_column_of_another_dimension(names, hint):
    Path("file.csv").write_text(f"{names}\n" + 3 * (",".join(["1"] * len(names.split(","))) + "\n"))
    with pytest.raises(InputError) as error:
        read_recording("file.csv")
    assert pasted(str(error.value)) == hint


def test_a_leaders_position_without_the_own_is_not_used():
    assert "lead_x" in read_recording(write({"time": T, "speed": 20, "lead_x": 30 + 20 * T})).unused


def test_a_clock_that_is_a_fifth_off_is_warned_of():
    with pytest.warns(ResultWarning, match="positions change 0.83 times"):
        read_recording(write(highd().assign(x=lambda table: table["x"] * 25 / 30)))


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("fcd.xml", []),
        ("fcd.csv", []),
        ("fcd.parquet", []),
        ("fcd.csv", ["--output.column-header", "plain"]),
        ("fcd.csv", ["--output.column-header", "full"]),
        ("fcd.csv", ["--fcd-output.max-leader-distance", "99"]),
    ],
)
@pytest.mark.parametrize("first_car", [0, 2])
def test_persons_and_containers_in_fcd_are_no_cars(file, options, first_car):
    walker = '<vType id="w" vClass="pedestrian"/><person id="p" type="w" depart="0"><walk edges="1si"/></person>'
    box = '<container id="c" depart="0"><tranship edges="1si"/></container>'
    cars = f'<flow id="f" from="1si" to="1si" begin="{first_car}" number="2" period="3"/>'
    Path("r.xml").write_text(f"<routes>{walker}{box}{cars}</routes>")
    command = [binary(), "-n", GAMES / "cross/cross.net.xml", "-r", "r.xml", "-e", "12", "--fcd-output", file]
    subprocess.run([*command, *options], check=True, capture_output=True)
    recording = read_recording(file)
    assert (recording.format, set(recording.table["vehicle"])) == ("SUMO FCD", {"f.0", "f.1"})


def test_a_type_column_tells_pedestrians_in_any_table():
    cars = many().assign(agent_type="car")
    walker = cars.query("id == 3").assign(id=9, lane=1, agent_type="pedestrian/bicycle")
    assert least_ttc(write(pd.concat([cars, walker]))) == pytest.approx(12)
    assert "31 rows of pedestrians" in " ".join(read_recording("file.csv").notes)
