"""Studies of two series, from their files to queries, exports and routes."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from examples import run_examples
from numpy.testing import assert_allclose, assert_array_equal
from paired import DAYS, buoys, gumbel_sizes, height, speed, waves_and_wind
from serving import in_process, pixels
from simulated import save, small_tasks, without_pictures

import evgrid
from evgrid.margins.levels import LevelRequest
from evgrid.models.joint.curves import joint_curves
from evgrid.models.joint.laws import law_of
from evgrid.models.joint.periods import rarities
from evgrid.study_files import load_study

STORMS = {"kind": "storms", "threshold": {"quantile": 0.96}, "separation": "0d"}
ODD = "=<b>/x"


def true_periods(theta, first, second):
    """OR and AND, of two levels that come so many times a year."""
    x, y = np.array([first, second]) / 365.25
    either = (x**theta + y**theta) ** (1 / theta)
    return 1 / -np.expm1(-365.25 * np.array([either, x + y - either]))


def table(printed):
    return pd.read_csv(io.StringIO(printed), dtype={"station": str})


def statuses(result):
    found = pd.read_csv(result.path / "sites.csv")
    return dict(zip(found.station, found.status, strict=True))


def troubled():
    good, half = waves_and_wind(2, len(DAYS), 2), len(DAYS) // 2
    records = {name: good.copy() for name in ("apart", "brief", "gap")}
    records["apart"][0, half:] = records["apart"][1, :half] = np.nan
    records["brief"][0, half + 50 :] = records["brief"][1, :half] = np.nan
    records["gap"][1, 1000:3000] = np.nan
    sizes = gumbel_sizes(3, len(DAYS), 1)
    records["opposed"] = np.array([height(sizes[0]).clip(0), speed(-np.log(-np.expm1(-sizes[1])))])
    return {ODD: good, "twin": np.array([good[0], 4 * good[0]])} | records


@pytest.fixture(scope="module")
def stations(tmp_path_factory):
    folder = tmp_path_factory.mktemp("buoys")
    design = [float(height(0.5 / 365.25)), float(speed(0.2 / 365.25))]
    model = {"kind": "bivariate", "design": design, "replicates": 39, "copula": ["gumbel", "tawn"]}
    study = {"observations": buoys(folder, troubled()), "events": STORMS, "model": model}
    with without_pictures():
        return evgrid.run(study | {"return_periods": [10, 100]}, folder / "out"), design


def test_the_docs_examples_and_validation(stations, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    Path("result").symlink_to(stations[0].path)
    run_examples("joint.md", cli, {"44014": "gap", "10000": 100})
    scores = evgrid.validate("result/study.yaml", "scores", folds=2)
    own = scores.query("method == 'study' and return_period == 2")
    assert own.variable.tolist() == ["hs", "wspd"]
    assert_allclose(own.exceedance, 1, atol=0.25)


def test_a_curve_s_bounds_are_the_pairs_whose_period_has_that_bound(stations):
    """The wind's tail ends, and the upper bound of a 10,000-year curve lies beyond that end."""
    site = stations[0].sites.isel(site=[stations[0].sites["station"].values.tolist().index("gap")])
    law, request = law_of(site, 256), LevelRequest((10_000,))
    either, both = joint_curves(law, law_of(site, 0), request)
    end = law.tails[1][:1].level(1e-200).item()
    assert np.isfinite(either.levels).all() and either.levels[2, 1].max() > end
    for side, bound in ((1, 2), (2, 1)):
        periods = rarities(law, list(either.levels[side]), request)["or", None].period
        assert_allclose(periods[bound], 10_000, rtol=0.1)
    for curve in (either, both):
        assert not (np.diff(curve.levels[1:]) * np.array([[-1], [1]]) < 0).any()


def test_init_writes_a_study_of_two_variables(stations, tmp_path, cli):
    files = [stations[0].path.parent / name for name in ("buoys.csv", "stations.csv")]
    two = ("--variable", "hs", "--units", "m", "--variable", "wspd", "--units", "m/s")
    assert cli("init", *files, *two, "-o", tmp_path / "study.yaml")[0] == 0
    study = load_study(tmp_path / "study.yaml")
    assert (study.events.kind, study.model.kind) == ("storms", "bivariate")
    assert study.observations.quantity == ["wave_height", "wind_speed"]
    assert study.observations.units == ["m", "m/s"]
    for wrong in (two[:4] + two[6:], (*two, "--variable", "hs"), (*two, "--droughts")):
        code, _, said = cli("init", *files, *wrong, "-o", tmp_path / "other.yaml")
        assert code == 2 and "once" in said


def test_each_trouble_is_named_and_other_sites_finish(stations):
    result, _ = stations
    assert statuses(result) == {
        f"'{ODD}": "ok",
        "apart": "no_common_period",
        "brief": "too_few_joint_events",
        "gap": "ok",
        "opposed": "negative_dependence",
        "twin": "boundary_estimate",
    }
    said = " ".join(result.summary["warnings"])
    for words in ("no common period", "too few joint", "negative dependence", "boundary estimate"):
        assert words in said
    assert result.sites.return_level.notnull().all()
    report = (result.path / "report.html").read_text()
    assert "Both are exceeded (AND)" in report and ODD not in report


def test_layers_and_queries_hold_the_truth_and_agree(stations, cli):
    result, design = stations
    site = result.sites.isel(site=0)
    rows = table(cli("query", result.path, "--pair", *design, "--lon", 0, "--lat", 40)[1])
    for kind, truth in zip(("or", "and"), true_periods(2, 0.5, 0.2), strict=True):
        stored = [site[f"joint_return_period_{kind}{end}"] for end in ("", "_lower", "_upper")]
        assert stored[1] < truth < stored[2]
        assert_allclose(
            rows[rows.event == kind][["return_period", "lower", "upper"]], [stored], 1e-5
        )
    assert site.chi_lower < 2 - 2**0.5 < site.chi_upper and abs(site.kendall_tau - 0.5) < 0.05
    levels = table(cli("query", result.path, "--lon", 0, "--lat", 40)[1])
    assert levels[["variable", "units"]].drop_duplicates().values.tolist() == [
        ["hs", "m"],
        ["wspd", "m s-1"],
    ]
    level = levels.return_level[2]
    assert pd.read_csv(result.path / "sites.csv").return_level_10y_wspd[0] == pytest.approx(level)
    assert result.query(0, 40, level, variable="wspd").return_period[0] == pytest.approx(10, 0.01)
    alone = result.joint_periods(design[0], level, station=ODD).query("event == 'alone'")
    assert alone.return_period.iloc[1] == pytest.approx(10, 1e-3)
    low = result.joint_periods(0.5, level, station=ODD).set_index("event")
    assert low.status["and"] == "under_threshold" and np.isnan(low.return_period["and"])
    assert set(result.joint_periods(*design, station="apart").status) == {"no_common_period"}


def test_curves_have_their_period_and_scenarios_exceed_them_that_often(stations, tmp_path):
    result, _ = stations
    curves = result.joint_curves(station=ODD)
    drawn = result.simulate(tmp_path / "s.zarr", 30_000, lon=0, lat=40)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "s.zarr")["value"], drawn["value"])
    for point in curves[curves.design_point & (curves.return_period == 10)].itertuples():
        pair = [point.value_hs, point.value_wspd]
        rows = result.joint_periods(*pair, station=ODD).set_index("event")
        assert rows.return_period[point.curve] == pytest.approx(10, 2e-3)
        assert point.lower_hs < point.value_hs < point.upper_hs
        over = drawn["value"].to_numpy()[..., 0] > pair
        share = (over.all(axis=1) if point.curve == "and" else over.any(axis=1)).mean()
        assert share * drawn["replicates_a_year"].item() == pytest.approx(-np.log(0.9), 0.25)
    seen = curves[curves.curve == "observed"]
    assert seen.value_hs.max() == pytest.approx(troubled()[ODD][0].max(), 1e-3)
    assert seen.value_wspd.isna().any()


def test_events_tell_a_calm_from_a_gap(stations):
    events = stations[0].events().query("station == 'gap' and variable == 'wspd'")
    absent = pd.to_datetime(events.time).between(DAYS[1000], DAYS[2999])
    assert set(events.reason[absent]) == {"not_observed"} and not events.paired[absent].any()
    assert set(events.reason[~absent]) == {"", "below_threshold"}
    assert_array_equal(events.value.notna(), events.return_period.notna())


def test_the_service_gives_curves_periods_and_each_variable(stations):
    result, design = stations
    with in_process(result.path) as client:
        get = lambda path, **query: client.get(f"/maps/study/{path}", params=query)  # noqa: E731
        found = get("joint/curves", station="gap").json()
        assert [each["units"] for each in found["variables"]] == ["m", "m s-1"]
        assert len(found["curves"]) == 4 and [None] in [pair[1:] for pair in found["observed"]]
        events = get("joint/periods", lon=0, lat=40, first=design[0], second=design[1]).json()[
            "events"
        ]
        assert events[3]["return_period"] == pytest.approx(result.sites.joint_return_period_and[0])
        assert get("joint/curves", station="apart").json()["reason"].startswith("The two series")
        (feature,) = get("stations", station="gap", variable="wspd").json()["features"]
        level = result.sites.return_level.sel(variable="wspd", return_period=100)[3]
        assert feature["properties"]["value"] == pytest.approx(level)
        assert len(feature["properties"]["observations"]) == feature["properties"]["n"]
        assert get("point", lon=0, lat=40, variable="wspd").json()["units"] == "m s-1"
        assert [get("joint/curves", **q).status_code for q in ({}, {"station": "x"})] == [422, 404]


def test_a_grid_gives_its_cells_the_stations_answers_whatever_the_tasks(
    stations, tmp_path, monkeypatch
):
    small_tasks(monkeypatch.setattr)
    values = np.reshape(list(dict(sorted(troubled().items())).values()), (2, 3, 2, -1)).round(3)
    axes = {"lat": [41, 40], "lon": [0, 1, 2], "time": DAYS.to_numpy()}
    paths = [
        save(
            xr.DataArray(values[:, :, i], axes, name=name, attrs={"units": units}),
            tmp_path / f"{name}.nc",
        )
        for i, (name, units) in enumerate({"hs": "m", "wspd": "m/s"}.items())
    ]
    model = {"kind": "bivariate", "design": stations[1], "copula": ["gumbel", "tawn"]}
    study = {"observations": {"path": paths, "variable": ["hs", "wspd"]}, "events": STORMS}
    with without_pictures():
        result = evgrid.run(study | {"model": model, "return_periods": 100}, tmp_path / "out")
    expected = stations[0].sites.sel(return_period=[100])
    for name in ("status", "copula", "chi", "joint_return_period_and_lower", "return_level"):
        found = result.grid[name].to_numpy()
        assert_allclose(found.reshape(*found.shape[:-2], 6), expected[name], 1e-4)
    with rasterio.open(result.path / "geotiff/return_level_100y_wspd.tif") as file:
        assert file.units[0] == "m s-1"
        assert_array_equal(file.read(1), result.grid.return_level[1, 0])
    here = result.joint_periods(*stations[1], 0.3, 39.6).return_period
    assert_allclose(
        here, stations[0].joint_periods(*stations[1], station="gap").return_period, 1e-4
    )
    result.export(tmp_path / "a.nc")
    result.export(tmp_path / "a.csv", ["copula", "scale_wspd"])
    assert xr.load_dataset(tmp_path / "a.nc").variable_units.values.tolist() == ["m", "m s-1"]
    assert pd.read_csv(tmp_path / "a.csv").copula[:2].tolist() == ["gumbel", "none"]
    with in_process(result.path) as client:
        tiles = [f"/maps/study/tiles/{path}" for path in ("copula/0/0/0.png", "scale/legend.json")]
        assert pixels(client.get(tiles[0])).any()
        assert client.get(tiles[1], params={"variable": "wspd"}).json()["units"] == "m s-1"


def test_minima_are_the_mirror_of_maxima(tmp_path, no_pictures):
    values, found = waves_and_wind(1.6, 60), []
    for sign, tail in ((1, "upper"), (-1, "lower")):
        years = pd.RangeIndex(1950, 2010, name="year")
        pd.DataFrame(sign * values.T, years, ["A", "B"]).to_csv(tmp_path / "a.csv")
        study = {
            "observations": {"path": tmp_path / "a.csv", "quantity": "level", "units": "m"},
            "events": {"tail": tail},
            "model": {"kind": "bivariate", "pair": ["A", "B"], "method": "rank", "replicates": 0},
        }
        result = evgrid.run(study | {"return_periods": 50}, tmp_path / "out")
        found.append([result.joint_periods(3 * sign, 14 * sign), result.joint_curves()])
    pd.testing.assert_frame_equal(found[0][0], found[1][0])
    assert_allclose(found[0][1][["value_A", "upper_B"]], -found[1][1][["value_A", "lower_B"]])


def test_dover_and_harwich_match_evd(shared, tmp_path, no_pictures):
    reference = json.loads((shared / "reference/bivariate_maxima_sealevel.json").read_text())
    source = {"path": shared / "reference" / reference["input"], "quantity": "sea_level"}
    model = {"kind": "bivariate", "copula": "husler-reiss", "method": "joint", "replicates": 0}
    study = {"observations": source | {"variable": ["dover_m", "harwich_m"]}, "model": model}
    summary, expected = evgrid.run(study, tmp_path).summary, reference["models"]["hr"]
    assert_allclose(
        [summary["scores"][k] for k in ("deviance", "aic")],
        [expected["deviance"], expected["aic"]],
        0,
        1e-5,
    )
    for ours, theirs in (
        ("eta", "dep"),
        ("location_dover_m", "loc1"),
        ("shape_harwich_m", "shape2"),
    ):
        found = summary["parameters"][ours]
        assert_allclose(
            [found["estimate"], found["sd"]],
            [expected[k][theirs] for k in ("estimate", "se")],
            3e-3,
        )


def test_a_posterior_of_two_data_sets_and_of_one_alone(tmp_path, no_pictures):
    chances = -np.expm1(-gumbel_sizes(2, len(DAYS), 2)) / 0.02
    rain = np.where(chances < 1, 20 * np.exp(0.83 * (1 - chances**0.24) / 0.24), 0)
    for name, own, start in (("model", rain[0], 0), ("gauge", rain[1], 2000)):
        pd.DataFrame({"rain_mm": own}, DAYS)[start:].to_csv(tmp_path / f"{name}.csv")
    study = {
        "observations": {"path": [tmp_path / "model.csv", tmp_path / "gauge.csv"]},
        "events": {"kind": "storms", "threshold": 20, "separation": "0d"},
        "model": {"kind": "poisson-copula", "pair": ["model", "gauge"], "design": [60, 60]},
        "convention": "recurrence",
        "return_periods": [10, 100],
    }
    result = evgrid.run(study, tmp_path / "out")
    site, (facts,) = result.sites.isel(site=0).load(), result.summary["sites"]
    rate = 7.305 * (1 - 0.24 * np.log(3) / 0.83) ** (1 / 0.24)
    assert (
        site.joint_return_period_and_lower
        < 1 / (rate * (2 - 2**0.5))
        < site.joint_return_period_and_upper
    )
    level = 20 * np.exp(0.83 * (1 - 730.5**-0.24) / 0.24)
    assert (site.return_level_lower[:, 1] < level).all() and (
        level < site.return_level_upper[:, 1]
    ).all()
    assert_allclose(np.append(site.years, site.margin_years), [14.5, 20, 14.5], 0.01)
    assert result.summary["scores"]["max_rhat"] < 1.01 and facts["hazard"] and facts["transforms"]
    bound = facts["variables"]["gauge"]["posterior"]["upper_bound"][2]
    assert bound == pytest.approx(site.upper_bound[1].item(), 0.02)
    assert result.joint_curves().design_point.sum() == 4
    (tmp_path / "stations.csv").write_text("station,lon,lat\nmodel,0,40\ngauge,1,40\n")
    study["observations"]["stations"] = tmp_path / "stations.csv"
    alone = evgrid.run(study | {"model": {"kind": "poisson-copula"}}, tmp_path / "out")
    found = alone.query(0, 40)
    assert_allclose(found.return_level, site.return_level[0], 0.05)
    assert alone.query(0, 40, found.upper[1]).lower[0] == pytest.approx(100, 0.02)
    assert (found.return_level < found.predictive).all() and (found.sd > 0).all()


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"observations": {"only": "apart"}}, "no common period"),
        ({"observations": {"only": "brief"}}, "too few joint events"),
        ({"observations": {"variable": ["hs"]}}, "give a list of two"),
        (
            {"observations": {"variable": "hs", "units": "m"}, "model": {"kind": "bivariate"}},
            "needs two series",
        ),
        ({"model": {"kind": "site"}}, "need `model.kind: bivariate`"),
        ({"model": {"kind": "bivariate", "copula": "frank"}}, "choose from auto, gumbel"),
        ({"model": {"kind": "poisson-copula", "prior": {"shape": [-0.5, 0.2]}}}, "bounded: false"),
        (
            {
                "observations": {"only": "gap"},
                "model": {
                    "kind": "poisson-copula",
                    "prior": {"attainable": 1e4, "scale": [1e-4, 1e-3]},
                },
            },
            "prior region is empty: `attainable` cannot hold",
        ),
    ],
)
def test_mistakes_are_named_and_leave_nothing(stations, tmp_path, changes, message):
    files = {"path": stations[0].path.parent / "buoys.csv", "variable": ["hs", "wspd"]}
    source = files | {"units": ["m", "m/s"]} | changes.get("observations", {})
    with pytest.raises(evgrid.InputError, match=message):
        evgrid.run({"events": STORMS} | changes | {"observations": source}, tmp_path / "out")
    assert not list(tmp_path.glob("out/*"))


def test_the_ready_study_of_two_gauges_counts_what_pandas_does(
    shared, tmp_path, monkeypatch, no_pictures
):
    monkeypatch.setenv("EVGRID_DATA", str(shared / "data"))
    for name in ("waves-wind-ndbc-buoys", "waves-period-era5"):
        evgrid.check_study(name)
    result = evgrid.run("spain-two-gauges", tmp_path)
    daily = pd.read_csv(
        shared / "data/spain/daily.csv.gz", dtype={"station": "category"}, usecols=[0, 1, 2]
    )
    daily = daily[daily.station.isin(["8416", "8414A"]) & (daily.precip_mm > 20)].sort_values(
        "date"
    )
    storms = (pd.to_datetime(daily.date).diff() > pd.Timedelta("3D")).cumsum()
    peaks = daily.groupby([storms, "station"], observed=True).precip_mm.max().unstack().dropna()
    assert result.sites.n_both.item() == pytest.approx(len(peaks), abs=1)
    period = result.sites.joint_return_period_and
    seen = (peaks > 100).all(axis=1).sum() / result.sites.years.item()
    assert 0.5 < period.item() * seen < 2
    assert result.query(-0.47444, 39.485).status[0] == "ok"  # at the second gauge
