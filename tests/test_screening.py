"""Faults planted in a simulated network are found; a clean one with a storm raises nothing."""

import numpy as np
import pandas as pd
import pytest
from reading import LONG, load, network_of, peak, read, write

import evgrid
from evgrid.ingest.screening.review import Review

DAYS = pd.date_range("1981", "2000-12-31")


def simulated(seed=0):
    """Twelve gauges around Madrid that share their wet days."""
    random = np.random.default_rng(seed)
    wet = random.random((len(DAYS), 1)) + 0.1 * random.normal(size=(len(DAYS), 12)) < 0.4
    rain = pd.DataFrame(
        (wet * random.gamma(0.7, 10, wet.shape)).round(1), DAYS, list("ABCDEFGHIJKL")
    )
    places = pd.DataFrame(
        random.uniform([-4.2, 40], [-3.2, 41], (12, 2)), rain.columns, ["lon", "lat"]
    )
    return rain, places


def saved(folder, rain, places):
    rain.to_csv(folder / "rain.csv", index_label="date")
    places.to_csv(folder / "places.csv", index_label="station")
    return {"path": folder / "rain.csv", "stations": folder / "places.csv", "units": "mm"}


def reviewed(folder, rain, places):
    settings = saved(folder, rain, places)
    return Review.of(network_of(settings.pop("path"), **settings))


@pytest.mark.parametrize("seed", range(3))
def test_a_clean_network_with_one_great_storm_raises_nothing(tmp_path, seed):
    rain, places = simulated(seed)
    rain.loc["1990-10-03", "A"] = 800
    assert reviewed(tmp_path, rain, places).notes(dropped=False) == []


def test_planted_faults_are_found_and_nothing_else(tmp_path):
    rain, places = simulated()
    rain.loc["1985-03-01":"1985-03-12", "A"] = 12.3
    rain.loc["1990-02":"1990-04", "B"] = 0
    rain["C"] = rain.C / 25.4
    rain.loc["1995":"1997", "D"] *= 10
    rain.loc[DAYS[::400], "E"], rain.loc[DAYS[1], "E"] = 99.9, 130
    rain["F"] = rain.F.groupby(DAYS.to_period("M")).cumsum()
    rain.loc[:"1995", "I"] *= 10
    places.loc["G", "lon"] *= -1
    places.loc["H"] = places.loc["H"].to_numpy()[::-1]
    found = reviewed(tmp_path, rain, places).table(dropped=False)
    found = found[(found.station != "F") | (found.kind == "running_total")]
    assert {tuple(row) for row in found[["station", "kind"]].to_numpy()} == {
        *zip(
            "ABCDEFGHI",
            [
                "stuck",
                "zero_months",
                "units",
                "units",
                "code",
                "running_total",
                "position",
                "position",
                "units",
            ],
            strict=True,
        )
    }
    spans = found.set_index("station").loc[list("ABDI"), ["first", "last"]].to_numpy().tolist()
    assert spans == [
        ["1985-03-01", "1985-03-12"],
        ["1990-02-01", "1990-04-30"],
        ["1995-01-01", "1997-12-31"],
        ["1981-01-01", "1995-12-31"],
    ]


def test_a_drought_that_the_neighbours_share_is_no_fault(tmp_path):
    rain, places = simulated()
    rain.loc["1990-02":"1990-04"] = 0
    assert reviewed(tmp_path, rain, places).suspects == []


def test_a_whole_network_at_sea_is_pointed_out(tmp_path):
    rain, places = simulated()
    (note,) = reviewed(tmp_path, rain, places.assign(lat=-places.lat)).notes(dropped=False)
    assert "out to sea, but would not with the latitude's sign changed" in note


def test_suspects_are_kept_unless_the_study_drops_them(tmp_path, no_pictures):
    rain, places = simulated()
    rain.loc["1985-03-01":"1985-03-12", "A"] = 412.3
    for action, settings in (("kept", {}), ("dropped", {"suspect": "drop"})):
        study = {
            "observations": saved(tmp_path, rain, places) | settings,
            "model": {"kind": "site"},
        }
        result = evgrid.run(study, tmp_path / "out")
        assert list(pd.read_csv(result.path / "screening.csv").action) == [action]
        assert (pd.read_csv(result.path / "events.csv").value.max() == 412.3) == (action == "kept")
        assert any("stuck sensor" in warning for warning in result.summary["warnings"])


def test_impossible_values_are_missing_and_reported(tmp_path):
    data = read(tmp_path, LONG.replace(",1.5\n", ",-99\n"))
    assert np.isnan(data[0, 3])
    assert "(-99) were taken as missing" in data.notes
    assert "line 5, column 'rain_mm'" in data.notes


def test_a_rare_second_value_keeps_the_larger_and_says_so(tmp_path):
    text = simulated()[0].A.to_csv(header=["rain_mm"], index_label="date") + "1981-01-05,77\n"
    data = read(tmp_path, text)
    assert data[0, 4] == 77
    assert "the larger was kept: 1." in data.notes


def test_a_stray_date_and_a_change_of_step_are_pointed_out(tmp_path):
    assert "mistyped: 2901-01-20" in read(tmp_path, LONG + "007,2901-01-20,1\n").notes
    times = pd.date_range("2001", periods=900, freq="h").append(
        pd.date_range("2002", periods=300, freq="6h")
    )
    write(tmp_path / "a.csv", pd.Series(0.0, times).to_csv(header=["rain_mm"], index_label="time"))
    assert "line 902, column 'rain_mm') to 6 h" in load(tmp_path / "a.csv").notes


def test_katrina_stays_in_even_when_suspects_are_dropped(
    shared, tmp_path, monkeypatch, no_pictures
):
    monkeypatch.setenv("EVGRID_DATA", str(shared / "data"))
    data = load(shared / "data/waves-ndbc-buoys", variable="wvht", units="m")
    assert peak(data) == (16.91, "42040", "2005-08-29T11:00")
    assert "impossible values (99)" in data.notes
    study = {"observations": {"dataset": "waves-ndbc-buoys", "suspect": "drop"}}
    result = evgrid.run(study | {"events": {"kind": "peaks"}, "model": {"kind": "site"}}, tmp_path)
    assert {16.91, 15.96} < set(pd.read_csv(result.path / "events.csv").value)
