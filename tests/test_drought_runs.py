"""Drought studies from files to results, forecasts, queries and the service."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from examples import run_examples
from numpy.testing import assert_allclose
from rainy import briefly, gauges, grid, months, rain, records
from serving import MARKUP, in_process, pixels
from simulated import save, small_tasks

import evgrid
from evgrid.models.drought.forecast.layers import FORECAST_LAYERS
from evgrid.results.plots import write_pictures

FORECAST = list(FORECAST_LAYERS)
DROUGHTS = {"events": {"kind": "droughts"}, "return_periods": 100}
NAMES = [MARKUP, "=1+1", *(f"a{i}" for i in range(2, 10)), "b", "c", "recent", "sandy"]


def network_rain():
    """Three times as wet in the east, with a dry year everywhere that ends at month 1000."""
    totals = rain(14, 1200) * np.linspace(1, 3, 14, dtype="f")[:, None]
    totals[:8, 988:1000] *= 0.4
    totals[2, 500] = totals[3, 300:340] = totals[12, :1100] = np.nan
    totals[13] = 0
    return totals


@pytest.fixture(autouse=True, scope="module")
def brief():
    with briefly():
        yield


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("droughts")
    return evgrid.run(gauges(folder, network_rain(), NAMES), folder / "out")


@pytest.fixture(scope="module")
def early(tmp_path_factory):
    """Of the same rain, up to April 1983."""
    folder = tmp_path_factory.mktemp("early")
    return evgrid.run(gauges(folder, network_rain()[:, :1000], NAMES), folder / "out")


def assert_same_forecast(first, second):
    for group in ("sites", "grid"):
        xr.testing.assert_identical(
            *(getattr(r, group)[FORECAST].drop_attrs(deep=False) for r in (first, second))
        )
    assert first.sites["chance_ending"].count() > 1


def test_the_map_holds_the_truth_and_bad_stations_are_named(whole):
    long = records(rain(1, 240_000, seed=1))
    for i, mark in enumerate(("duration", "deficit", "peak")):
        found = whole.query(10.5, 45.5, variable=mark).iloc[0]
        assert (
            found.lower < np.sort(getattr(long.whole, mark))[-201] * (2 if i else 1) < found.upper
        )
        assert found.units == ("month", "mm month", "mm")[i]
    found = whole.query([10.5, 10.99], [45.5, 45.7], layers=["threshold", "rate"])
    assert_allclose(found.iloc[0, 2:4].tolist(), [2 * long.thresholds[0, 0], 0.228], 0.1)
    assert (found.status[1], np.isnan(found.rate[1])) == ("desert", True)
    sites = pd.read_csv(whole.path / "sites.csv")
    assert sites.status.tolist() == ["ok"] * 12 + ["short_record", "desert"]
    assert (
        sites.return_level_100y_deficit.count() == sites.site_return_level_100y_peak.count() == 12
    )
    with rasterio.open(whole.path / "geotiff/worst_100y_deficit.tif") as file:
        assert (file.descriptions, file.units[0]) == (("estimate", "lower", "upper"), "mm month")
    assert MARKUP not in (report := (whole.path / "report.html").read_text())
    assert "The 12-month total, and its droughts" in report and "Brier skill" in report


def test_events_list_every_drought_and_flag_what_was_filled(whole):
    events, expected = whole.events(), records(network_rain()[:12])
    assert events.station.unique().tolist() == NAMES[:12]
    assert_allclose(events.deficit, expected.droughts.deficit, 1e-6)
    assert (
        events.censored.tolist()
        == (events.reason == "censored").tolist()
        == (~events.used).tolist()
    )
    spans = pd.to_datetime(events.end).dt.to_period("M").astype(int) - pd.to_datetime(
        events.start
    ).dt.to_period("M").astype(int)
    assert (spans + 1).tolist() == events.duration.tolist()
    own = events[events.used & (events.station == "a5")]
    rate = np.sum(events.start[events.station == "a5"] > "1900-12-01") / (1189 / 12)
    level = whole.sites["site_return_level"].sel(variable="deficit")[0, 5]
    assert level == pytest.approx(own.deficit.mean() * np.log(rate / -np.log(0.99)))
    filled = pd.read_csv(whole.path / "drought/filled.csv", dtype=str)
    assert filled.time.tolist() == ["1941-09-01", "1925-01-01", "1928-04-01"]


@pytest.mark.parametrize("mark", ["duration", "peak"])
def test_a_level_s_rarity_is_its_period(whole, mark):
    level = whole.query(10.3, 45.5, variable=mark).return_level[0]
    found = whole.query(10.3, 45.5, level, variable=mark).iloc[0]
    assert found.lower < 100 <= found.return_period * 1.001 < (121 if mark == "duration" else 100.3)


def test_later_data_cannot_change_an_earlier_forecast(whole, early, tmp_path, cli):
    before = {file: file.read_bytes() for file in whole.path.rglob("*") if file.is_file()}
    assert cli("forecast", whole.path, "--month", "1983-04", "-o", tmp_path)[0] == 0
    assert_same_forecast(hindcast := evgrid.open_result(tmp_path), early)
    assert hindcast.summary["forecast"] == early.summary["forecast"]
    xr.testing.assert_identical(hindcast.grid["return_level"], whole.grid["return_level"])
    assert hindcast.sites.attrs == whole.sites.attrs
    assert all(file.read_bytes() == content for file, content in before.items())
    with rasterio.open(tmp_path / "geotiff/chance_ending.tif") as file:
        assert_allclose(file.read(1), early.grid["chance_ending"])
    assert "drought in 1983-04" in (page := (tmp_path / "drought/forecast.html").read_text())
    assert MARKUP not in page and "&lt;img" in page


def test_new_months_are_forecast_without_refitting(early, tmp_path, monkeypatch):
    monkeypatch.setattr("evgrid.forecasting.stored.train", None)
    table, own = (
        pd.DataFrame(network_rain().T, months(1200), NAMES),
        shutil.copytree(early.path, tmp_path / "own"),
    )
    table[1000:1001].to_csv(tmp_path / "may.csv")
    table[1001:1002].stack().rename_axis(["time", "station"]).rename("precip_mm").to_csv(
        tmp_path / "june.csv", sep=";"
    )
    table.to_csv(tmp_path / "all.csv")
    for file in ("may.csv", "june.csv"):
        stepped = evgrid.forecast(own, add=tmp_path / file)
    assert stepped.summary["forecast"] == {
        "month": "1983-06",
        "fitted_to": "1983-04",
        "warnings": [],
    }
    at_once = evgrid.forecast(
        early.path, tmp_path / "once", add=tmp_path / "all.csv", month="1983-06"
    )
    assert_same_forecast(stepped, at_once)
    dry = table[990:1002].sum().to_numpy() < early.sites["threshold"].to_numpy()
    assert (pd.read_csv(own / "sites.csv").drought_state == "drought").tolist() == dry.tolist()
    assert_same_forecast(evgrid.forecast(tmp_path / "once", month="1983-04"), early)


def test_skipped_months_and_those_that_a_new_run_drops_are_warned_of(tmp_path, cli):
    totals, names = network_rain()[:2], ["a", "b"]
    files = gauges(tmp_path, totals[:, :1000], names)["observations"]
    study, out = tmp_path / "study.yaml", tmp_path / "out"
    assert (
        cli("init", files["path"], files["stations"], "--units", "mm", "--droughts", "-o", study)[0]
        == 0
    )
    assert evgrid.run(study, out).summary["return_periods"] == [10, 25, 50, 100]
    pd.DataFrame(totals.T, months(1200), names)[1002:1003].to_csv(tmp_path / "july.csv")
    skipped, filled = evgrid.forecast(out, add=tmp_path / "july.csv").summary["forecast"][
        "warnings"
    ]
    assert "No site has data for 1983-05, 1983-06" in skipped and "At a, b, the last" in filled
    assert any("added up to 1983-07" in note for note in evgrid.run(study, out).summary["warnings"])


def test_a_wrong_addition_is_warned_of_and_can_be_replaced(early, tmp_path, cli):
    table = pd.DataFrame(network_rain().T, months(1200), NAMES)
    (25.4 * table[999:1001]).to_csv(tmp_path / "wrong.csv")
    said = " ".join(
        evgrid.forecast(early.path, tmp_path / "a", add=tmp_path / "wrong.csv").summary["forecast"][
            "warnings"
        ]
    )
    for words in ("differ from those that were fitted", "times the usual", "twice the wettest"):
        assert words in said
    table.iloc[1000, 5] = -99
    table[1000:1001].to_csv(right := tmp_path / "right.csv", date_format="%d/%m/%Y")
    code, _, said = cli("forecast", tmp_path / "a", "--add", right, "--date-format", "%d/%m/%Y")
    assert code == 0 and "are replaced" in said and "-99" in said and "usual" not in said
    assert "wettest on record at a5." in said  # where nothing replaced the wrong value
    sites = evgrid.open_result(tmp_path / "a").sites
    assert sites["drought_state"].to_numpy()[:8].tolist() == [2, 2, 2, 2, 2, 0, 2, 2]


def test_stations_that_are_not_kriged_are_drawn(tmp_path, monkeypatch):
    def draw_some(items, *shared):
        assert not any(item.stem.startswith("fitted") for item, _ in items)
        write_pictures([pair for pair in items if pair[0].stem.startswith(("d", "e"))], *shared)

    monkeypatch.setattr("evgrid.results.map_files.write_pictures", draw_some)
    totals, events = (
        rain(3, 900) * np.array([[1], [1], [0.1]], "f"),
        {"threshold": 330, "recovery": 400},
    )
    result = evgrid.run(
        gauges(tmp_path, totals, events={"kind": "droughts", **events}), tmp_path / "out"
    )
    assert (result.path / "maps/drought_state.png").is_file()
    assert result.legend("months_so_far").label.iloc[-1].startswith("8")
    assert result.sites["months_so_far"][2] == 889 and result.sites["chance_ending"][2].isnull()
    assert any("dry most of the time" in note for note in result.summary["warnings"])


def test_validation_scores_each_mark(early, tmp_path):
    scores = evgrid.validate(early.path / "study.yaml", tmp_path, folds=2)
    own = scores.query("method == 'study' and return_period == 10")
    assert len(own.groupby(["variable", "design"])) == 9
    assert_allclose(own.query("design == 'stations'").exceedance, 1, atol=0.2)
    assert "peak intensity" in (tmp_path / "validation.html").read_text()


def test_the_docs_examples(whole, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(whole.path, "result")
    pd.DataFrame(40, months(1201)[-1:], NAMES).to_csv("october.csv")
    run_examples("drought.md", cli, {"-3.7": 10.5, "40.4": 45.5, "2005-09": "1990-09"})


def test_the_service_and_query_offer_the_layers(early, cli):
    place = {"lon": 10.02, "lat": 45.02}
    printed = cli(
        "query",
        early.path,
        "--lon",
        10.02,
        "--lat",
        45.02,
        "--layer",
        "drought_state",
        "--layer",
        "chance_ending",
    )[1]
    row = pd.read_csv(io.StringIO(printed)).iloc[0]
    assert (row.drought_state, row.chance_ending) == (
        "drought",
        pytest.approx(early.sites["chance_ending"][0].item()),
    )
    with in_process(early.path) as client:
        found = client.get("/maps/study/point", params=place | {"layer": FORECAST}).json()["layers"]
        assert (found["drought_state"], found["chance_ending"]) == ("drought", row.chance_ending)
        assert len(client.get("/maps/study/point", params=place).json()["levels"]) == 3
        assert [178, 56, 43, 255] in pixels(
            client.get("/maps/study/tiles/drought_state/6/33/22.png")
        ).reshape(-1, 4).tolist()
        station = client.get("/maps/study/stations?station=a5&variable=duration").json()[
            "features"
        ][0]
        durations = early.events().query("station == 'a5'").duration.tolist()
        assert [each["value"] for each in station["properties"]["observations"]] == durations
        assert client.get("/maps/study/joint/curves", params=place).status_code == 404


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    folder, totals = tmp_path_factory.mktemp("cells"), network_rain()[[0, 1, 2, 4, 12, 13], :1000]
    path = save(grid(totals), folder / "rain.nc")
    return totals, evgrid.run({"observations": {"path": path}} | DROUGHTS, folder / "out")


def test_a_cell_is_fitted_as_a_station_is(cells, early):
    sites = cells[1].sites
    assert_allclose(
        sites["return_level"][..., :4], early.sites["site_return_level"][..., [0, 1, 2, 4]], 1e-5
    )
    assert pd.read_csv(cells[1].path / "sites.csv").status[4:].tolist() == ["no_data", "desert"]


@pytest.mark.parametrize("form", ["daily", "rate", "era5", "months since"])
def test_any_form_of_a_grid_gives_the_same(cells, tmp_path, monkeypatch, form):
    totals, days = cells[0].astype(float), months(1000).days_in_month.to_numpy()
    data = {
        "daily": lambda: grid(
            (totals / days).repeat(days, 1), pd.date_range("1900", periods=days.sum())
        ),
        "rate": lambda: grid(
            totals / days / 86400, months(1000) + pd.Timedelta("14D"), "kg m-2 s-1"
        ),
        "era5": lambda: grid(totals / days / 1000, None, "m", GRIB_stepType="avgad"),
        "months since": lambda: grid(totals, np.arange(1000) + 0.5, "mm/month"),
    }[form]()
    if form == "months since":
        data.time.attrs = {"units": "months since 1900-01-01", "calendar": "360"}
        small_tasks(monkeypatch.setattr)
    path = save(data, tmp_path / "rain.zarr", encoding={"pr": {"chunks": (len(data) // 7, 1, 2)}})
    result = evgrid.run({"observations": {"path": path}} | DROUGHTS, tmp_path / "out")
    names = ["return_level", "return_level_upper", "threshold", "status", *FORECAST]
    xr.testing.assert_allclose(result.grid[names], cells[1].grid[names], rtol=1e-4)


def test_a_grid_takes_a_new_month_in_any_order_and_refuses_another_grid(cells, tmp_path):
    times = pd.date_range("1983-05-01", "1983-06-10")
    wet = np.array([0, 0, 90, 0, 0, 0], "f")[:, None]
    daily = save(grid(wet.repeat(len(times), 1), times).sortby("lat"), tmp_path / "days.nc")
    monthly = grid(31 * wet, times[:1])
    first = evgrid.forecast(cells[1].path, tmp_path / "a", add=daily)
    assert_same_forecast(
        first,
        evgrid.forecast(cells[1].path, tmp_path / "b", add=save(monthly, tmp_path / "may.nc")),
    )
    assert first.grid["drought_state"].to_numpy().tolist() == [[2, 2, 0], [2, 3, 3]]
    with pytest.raises(evgrid.InputError, match="same grid"):
        evgrid.forecast(
            first.path, add=save(monthly.assign_coords(lon=monthly.lon + 0.3), tmp_path / "off.nc")
        )


def test_one_daily_station_with_the_thesis_s_choices(tmp_path):
    days = pd.date_range("1940", "2000-12-31", name="date")
    series = pd.Series(rain(1, len(days))[0].astype(float) ** 2 / 900, days, name="precip_mm")
    series.to_csv(tmp_path / "rain.csv")
    forecast = {"remaining": "stepwise", "ending": ["intt"], "hazard": "exponential"}
    study = {"observations": {"path": tmp_path / "rain.csv"}, "return_periods": [2, 100]}
    study |= {
        "events": {"pooling": "gap"},
        "model": {"kind": "drought", "peak": "gpd", "forecast": forecast},
    }
    result = evgrid.run(study, tmp_path / "out")
    signal = series.resample("MS").sum().rolling(12).sum()
    assert result.sites["threshold"].item() == pytest.approx(signal.quantile(0.1), rel=1e-6)
    assert result.summary["families"]["peak"] == "gpd" and result.grid is None
    assert result.sites["return_level"].isnull().all("variable")[:, 0].to_numpy().tolist() == [
        True,
        False,
    ]
    again = evgrid.run(result.path / "study.yaml", tmp_path / "again")
    xr.testing.assert_identical(again.sites, result.sites)
    assert evgrid.forecast(again.path, month="1941-01").sites["drought_state"] == 3
    (tmp_path / "day.csv").write_text("date,precip_mm\n2001-01-01,3\n")
    with pytest.raises(evgrid.InputError, match="Give whole records"):
        evgrid.forecast(again.path, add=tmp_path / "day.csv")


def test_records_with_nothing_to_fit_still_give_their_statuses(tmp_path):
    result = evgrid.run(
        gauges(tmp_path, np.repeat([[0], [5], [0.0]], 400, axis=1)), tmp_path / "out"
    )
    assert pd.read_csv(result.path / "sites.csv").status.tolist() == [
        "desert",
        "constant",
        "desert",
    ]
    assert "No site has enough droughts" in result.summary["warnings"][0]
    assert result.events().empty


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": {"kind": "site"}}, "go together"),
        ({"events": {"kind": "droughts", "threshold": 300}}, "both as quantiles"),
        ({"events": {"kind": "droughts", "threshold": {"quantile": 0.4}}}, "must be under"),
        ({"events": {"kind": "droughts", "reference": {"start": 1945}}}, "holds 5 years"),
        ({"model": {"forecast": {"ending": ["int"]}}}, "Did you mean 'intt'"),
        ({"model": {"forecast": {"ending": "stepwise", "pooled": True}}}, "cannot be `pooled`"),
    ],
)
def test_a_wrong_study_is_explained(tmp_path, keys, message):
    with pytest.raises(evgrid.InputError, match=message):
        evgrid.run(gauges(tmp_path, rain(2, 600), **keys), tmp_path / "out")


def test_a_wrong_forecast_is_explained_and_loses_nothing(early, cube_result, cells, tmp_path):
    own = shutil.copytree(early.path, tmp_path / "own")
    (tmp_path / "typo.csv").write_text("station,time,precip\na5,1993-05-01,3\n")
    (tmp_path / "a.csv").write_text("station,time,precip\nother,1983-05-01,3\n")
    for keys, message in (
        ({"month": "05/1983"}, "Write it as 2005-09"),
        ({"month": "1983-05"}, "runs from 1900-01 to 1983-04"),
        ({"add": tmp_path / "typo.csv"}, "has 1993-05, but the record ends in 1983-04"),
        ({"add": tmp_path / "a.csv"}, "none of the result's stations"),
        ({"add": cells[1].path.parent / "rain.nc"}, "result is of stations"),
    ):
        with pytest.raises(evgrid.InputError, match=message):
            evgrid.forecast(own, **keys)
    assert_same_forecast(evgrid.open_result(own), early)
    with pytest.raises(evgrid.InputError, match="has no forecasts"):
        evgrid.forecast(cube_result.path)
    with pytest.raises(evgrid.InputError, match="one value a month"):
        evgrid.run({"observations": {"path": cells[1].path.parent / "rain.nc"}}, tmp_path / "out")


def test_spain_is_near_the_thesis(shared, monkeypatch, tmp_path):
    monkeypatch.setenv("EVGRID_DATA", str(shared / "data"))
    study = {
        "observations": {"dataset": "monthly-precipitation-spain"},
        "grid": {"resolution": 0.5},
    }
    result = evgrid.run(study | DROUGHTS, tmp_path)
    sites = pd.read_csv(tmp_path / "sites.csv", index_col="station").loc[
        ["9390", "9898", "3195", "2331"]
    ]
    assert_allclose(sites.threshold, [306, 374, 301, 388], 0.13)
    assert_allclose(sites.rate / 12, [0.023, 0.019, 0.024, 0.021], 0.3)
    assert (
        sites.return_level_100y_lower_deficit["9898"]
        < 2685
        < sites.return_level_100y_upper_deficit["9898"]
    )
    assert result.summary["scores"]["forecast.brier_skill"] > 0.1
