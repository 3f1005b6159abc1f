"""The law `commercial`."""

from pathlib import Path

import pytest

from sumo_vtg import InputError, read_recording, replay, run, stability, sweep

THIN = {"duration": 300, "warmup": 0, "demand.mainline": 3600, "road.length": 200, "road.merge_at": 20}
THIN |= {"road.acceleration_lane": 50, "road.lanes": 3, "demand.ramp": 0}
pytestmark = pytest.mark.filterwarnings("ignore::sumo_vtg.ResultWarning")


@pytest.mark.parametrize(("setting", "part"), [("short", 1), ("long", 2)])
def test_it_keeps_the_recorded_gaps_and_lets_overshoots_grow_only_at_the_short_setting(data, setting, part):
    file = data / "openacc" / f"ZalaZONE_dynamic_part{part}.csv"
    recorded, ours = (
        read_recording(file).table,
        replay(file, "commercial", settings={"law.setting": setting}).trajectories,
    )
    gaps = [table.groupby("vehicle")["gap"].median().mean() for table in (recorded, ours)]
    assert gaps[1] == pytest.approx(gaps[0], rel=0.03)
    for table in (recorded, ours):
        overshoots = table.groupby("vehicle", sort=False)["speed"].max() - table["speed"].median()
        assert (overshoots.iloc[-1] > 2) == (setting == "short")


def test_a_single_setting_can_be_judged_and_the_mix_says_how():
    gains = [stability("commercial", settings={"law.setting": x}).speeds["gain"].max() for x in ("short", "long")]
    assert gains[0] > 1.1 > gains[1]
    with pytest.raises(InputError, match="Set law.setting to short or long"):
        stability("commercial")
    with pytest.raises(InputError, match="Did you mean 'short'"):
        run("step", "commercial", settings={"law.setting": "shrot"})


def test_drivers_choose_their_settings_by_the_shares():
    shares = run("merge", "commercial", settings=THIN).vehicles["law"].value_counts(normalize=True)
    expected = {"commercial-short": 0.5, "commercial-medium": 0.19, "commercial-long": 0.31}
    assert shares.to_dict() == pytest.approx(expected, abs=0.07)


def test_it_can_be_part_of_a_mix():
    Path("fleet.toml").write_text(
        'base = "step"\nfollowers = 20\n[variants.fleet]\nmix = { commercial = 0.5, vtg = 0.5 }'
    )
    laws = run("fleet.toml", "fleet").trajectories.groupby("vehicle")["law"].first().value_counts()
    assert laws[["vtg", "commercial-short", "commercial-medium", "commercial-long"]].tolist() == [10, 5, 2, 3]


def test_the_setting_can_be_varied():
    settings = ["short", "mixed", "long"]
    runs = sweep("step", "commercial", seeds=1, vary={"law.setting": settings}, jobs=1).runs.set_index("law.setting")
    singles = [
        run("step", "commercial", settings={"law.setting": x}).summary["mean_energy_kwh_100km"] for x in settings
    ]
    assert runs.loc[settings, "mean_energy_kwh_100km"].tolist() == pytest.approx(singles)
    assert len(set(singles)) == 3


def test_a_variants_own_setting_cannot_be_overruled_silently():
    settings = {"variants.mine": {"name": "commercial", "setting": "mixed"}, "law.setting": "long"}
    with pytest.raises(InputError, match="would change nothing"):
        run("step", "mine", settings=settings)
