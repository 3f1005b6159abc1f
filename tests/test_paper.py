import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from sumo_vtg import reproduce
from sumo_vtg.paper.data import PaperRecordings
from sumo_vtg.paper.reproduction import EXPERIMENTS
from sumo_vtg.paper.scorecard import load_claims, score


def test_every_claim_has_an_experiment_and_a_reason():
    claims = load_claims()
    assert len(claims) >= 35
    assert {name.partition(".")[0] for name in claims} == set(EXPERIMENTS)
    assert all(claim["reason"] for claim in claims.values())


@pytest.mark.parametrize(
    ("claim", "found", "verdict"),
    [
        ("ring.length_acc", {"ours": 274.9}, "reproduced"),
        ("ring.length_acc", {"ours": 275.1}, "differs"),
        ("merge.beats.ctg", {"ours": 9, "low": 1, "high": 17}, "reproduced"),
        ("merge.beats.ctg", {"ours": 9, "low": -1, "high": 19}, "differs"),
        ("ring.weights", {"ours": 0, "cannot": "No solution."}, "cannot be run"),
        ("field.humans", {"ours": None, "detail": "0 pairs"}, "not run"),
    ],
)
def test_verdicts_are_computed(claim, found, verdict):
    assert score({claim: found}, {}).set_index("id")["verdict"][claim] == verdict


def test_without_data_it_says_where_to_get_them_and_resumes(cli):
    done = cli("reproduce", "--only", "cut-in,ring-5", "--json", "--out", "out")
    assert "doi.org" in done.stderr
    rows = pd.DataFrame(json.loads(done.stdout)["scorecard"]).set_index("id")
    assert rows.loc["cut-in.ctg.min_ttc_s", ["ours", "verdict"]].tolist() == [
        pytest.approx(4.46, abs=0.01),
        "reproduced",
    ]
    assert rows.loc["field.humans", "verdict"] == "not run"
    drawn = Path("out/cut-in_platoon.png").stat().st_mtime_ns
    cli("reproduce", "--only", "cut-in,stability", "--out", "out")
    assert Path("out/cut-in_platoon.png").stat().st_mtime_ns == drawn
    verdicts = pd.read_csv("out/scorecard.csv").set_index("id")["verdict"]
    assert verdicts[["ring-5.vtg", "stability.ideal"]].tolist() == ["reproduced", "differs"]


@pytest.mark.slow
def test_it_takes_the_download_as_it_comes(data, paper_run):
    for folder in ("AstaZero", "ZalaZone"):
        Path("download", folder).mkdir(parents=True)
    head = "Date,5,7,2019\nVehicle_order,Audi(A8),Mercedes(A),BMW(X5),Tesla(3),Audi(A6)\n"
    head += "Number_of_vehicles,5\nACC,1\nDistance_setting,min\n"
    Path("download/AstaZero/ASta_050719_platoon1.csv").write_text(head + paper_run.read_text())
    shutil.copy(data / "openacc/ASta_040719_platoon10_first_pair.csv", "download/AstaZero/ASta_040719_platoon10.csv")
    for part in ("dynamic_part1", "dynamic_part2", "handling_part14"):
        shutil.copy(data / f"openacc/ZalaZONE_{part}.csv", f"download/ZalaZone/{part}.csv")
    assert len(PaperRecordings.find(Path("download")).campaigns) == 4
    rows = reproduce("download", only="field,replay").scorecard.set_index("id")
    assert "not run" not in set(rows.filter(regex="^(field|replay)", axis=0)["verdict"])
    assert rows.loc["replay.vtg.min_ttc_s", "ours"] == pytest.approx(11.26, abs=0.01)
    captions = re.findall("caption>([^<]+)", Path("results/reproduce/report.html").read_text())
    captions = list(filter(str.strip, captions))
    assert len(set(captions)) == len(captions) > 6
