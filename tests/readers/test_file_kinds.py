"""Workbooks, Parquet, and files that are refused unread."""

import gzip
from pathlib import Path

import pandas as pd
import pytest
from made_up import RADAR, least_ttc

from sumo_vtg import InputError, ResultWarning, analyze, replay, run


def test_workbooks_and_parquet():
    table = pd.DataFrame(RADAR | {"leader_speed": 20})
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"About": ["a drive"]}).to_excel(book, sheet_name="Notes")
        table.to_excel(book, sheet_name="First", startrow=2, startcol=1, index=False)
        table[:11].to_excel(book, sheet_name="Second", index=False)
    with pytest.warns(ResultWarning, match="'First' is read. For 'Second', use --sheet"):
        assert analyze("book.xlsx").summary["min_ttc_s"] == pytest.approx(12)
    assert least_ttc("book.xlsx", sheet="Second") == pytest.approx(14)
    assert run("book.xlsx").trajectories["speed"][0] == 20
    table.set_index("time").to_parquet("table.parquet")
    assert least_ttc("table.parquet") == pytest.approx(12)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"%PDF-1.4", "PDF"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"MATLAB 5.0", "MATLAB"),
        (b"PK\x03\x04", "zip"),
        (b"\x07\x01", "binary"),
    ],
)
def test_other_binary_files_are_named(content, kind):
    Path("file.csv").write_bytes(content + bytes(range(256)) * 20)
    with pytest.raises(InputError, match=f"this is an? {kind}"):
        analyze("file.csv")


def test_a_file_that_is_too_large_is_refused_unread():
    with Path("large.csv").open("wb") as file:
        file.truncate(2 * 10**9)
    Path("large.gz").write_bytes(gzip.compress(b"time,speed")[:-4] + (2 * 10**9).to_bytes(4, "little"))
    for call, name in ((analyze, "large.csv"), (replay, "large.gz")):
        with pytest.raises(InputError, match="holds 2.0 GB, and at most 1 GB"):
            call(name)
