import io
import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from dependent import NINE, drawn, process
from examples import run_examples
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Geod
from scipy.stats import genextreme
from serving import in_process
from simulated import cube, network, save, true_location, without_pictures

import evgrid
from evgrid import InputError
from evgrid.margins.distribution import growth

pytestmark = pytest.mark.usefixtures("no_pictures")
TRUTH = process("brown-resnick", range=40, smoothness=1)


def km_apart(lon, lat, lon2, lat2):
    return Geod(ellps="WGS84").inv(*np.broadcast_arrays(lon, lat, lon2, lat2))[2] / 1000


def true_coefficient(km):
    return TRUTH.extremal_coefficient(np.outer(km, [1, 0, 0]))


def stormy(folder, truth=TRUTH, sign=1, edit=None, years=150, count=16, west=10.0, **model):
    def storms(stations, table):
        north = stations["lat"].to_numpy() - 45
        positions = np.column_stack([78 * ((stations["lon"] - west) % 360), 111.1 * north])
        logs = np.log(drawn(truth, positions, years, 0)).T
        table[:] = sign * true_location(north) * (1 + 0.3 * growth(0.1, logs))
        if edit:
            edit(stations, table)

    study = network(folder, west, count, years, edit=storms)
    study["events"] = {"tail": "upper" if sign > 0 else "lower"}
    study["observations"]["quantity"] = "level"
    return study | {"model": {"kind": "max-stable", "family": truth.form.family} | model}


def run(folder, **changes):
    return evgrid.run(stormy(folder, **changes), folder / "out")


def warned(result, words):
    return any(words in note for note in result.summary["warnings"])


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    families = ["schlather", "brown-resnick", "smith"]
    with without_pictures():
        return run(tmp_path_factory.mktemp("storms"), family=families, reference="003")


def test_the_docs_examples(result, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    Path("result").symlink_to(result.path)
    Path("dams.csv").write_text("lon,lat\n10.3,45.3\n10.6,45.5\n")
    gpd.GeoSeries([shapely.box(10.3, 45.3, 10.5, 45.5)], crs=4326).to_file("basin.geojson")
    run_examples("max-stable.md", cli, {"--grid": "--resolution=0.2"}, simulate=["--count", 5])


def test_the_true_family_is_chosen_and_its_layers_hold_the_truth(result):
    summary, sites, grid = result.summary, result.sites, result.grid
    assert [row["candidate"] for row in summary["comparison"] if row["chosen"]] == ["brown-resnick"]
    for name in ("range", "smoothness"):
        entry = summary["parameters"][name]
        assert abs(entry["estimate"] - TRUTH.values[name]) < 2.5 * entry["sd_with_margins"]
    assert not summary["dependence"]["warnings"]
    lon, lat = np.meshgrid(grid.x, grid.y)
    truth = true_coefficient(km_apart(lon.ravel(), lat.ravel(), sites.lon[3], sites.lat[3]))
    errors = (grid.extremal_coefficient - truth.reshape(lon.shape)) / grid.extremal_coefficient_sd
    assert np.abs(errors).max() < 2.5
    assert_allclose(sites.extremal_coefficient[3], 1)
    assert_allclose(sites.joint_exceedance[:, 3], [0.1, 0.01])
    joint = 1 - 2 * 0.99 + 0.99 ** grid.extremal_coefficient.astype(float)
    assert_allclose(grid.joint_exceedance.sel(return_period=100), joint, 1e-4)
    with rasterio.open(result.path / "geotiff/joint_exceedance_100y.tif") as file:
        assert file.descriptions == ("estimate", "sd")
        assert_allclose(file.read(1), joint, 1e-4)
    table = pd.read_csv(result.path / "sites.csv")
    assert_allclose(table["joint_exceedance_10y_sd"], sites.joint_exceedance_sd[0], 1e-6, 1e-12)
    report = (result.path / "report.html").read_text()
    assert all(words in report for words in ("F-madogram", "Four far apart", "CLIC*"))


def test_its_levels_are_the_kriged_ones_and_its_study_gives_the_same(result, tmp_path):
    again = evgrid.run(result.path / "study.yaml", tmp_path / "again")
    assert again.summary == result.summary
    kriged = evgrid.run(stormy(tmp_path) | {"model": {}}, tmp_path / "kriged")
    assert_array_equal(kriged.grid.return_level_upper, result.grid.return_level_upper)
    with pytest.raises(InputError, match="kind: max-stable"):
        kriged.together([10.5], [45.5])


def test_the_new_layers_are_served_and_exported(result, tmp_path):
    with in_process(result.path) as client:
        [about] = client.get("/maps").json()["maps"]
        tile = f"/maps/{about['id']}/tiles/joint_exceedance/7/67/45.png?return_period=10"
        assert client.get(tile).headers["content-type"] == "image/png"
    result.export(tmp_path / "a.csv", ["joint_exceedance_10y", "extremal_coefficient"])
    table = pd.read_csv(tmp_path / "a.csv")
    assert_allclose(table["joint_exceedance_10y"], 0.9 ** table["extremal_coefficient"] - 0.8, 1e-4)


def test_two_places_together_agree_with_the_layer(result, cli, tmp_path):
    sites = result.sites.isel(site=[3, 7])
    pd.DataFrame({"lon": sites.lon, "lat": sites.lat}).to_csv(tmp_path / "p.csv", index=False)
    code, printed, _ = cli("together", result.path, "--points", tmp_path / "p.csv")
    table = pd.read_csv(io.StringIO(printed)).set_index("event")
    assert (code, set(table["status"])) == (0, {"ok"})
    chance, sd = sites.joint_exceedance[:, 1], sites.joint_exceedance_sd[:, 1]
    assert_allclose(table.loc["all", "return_period"], 1 / chance, 0.015)
    assert_allclose(table.loc["any", "return_period"], 1 / ([0.2, 0.02] - chance), 0.015)
    spread = np.log(table.loc["all", "upper"] / table.loc["all", "lower"]) / (2 * 1.67)
    assert_allclose(spread, sd / chance, 0.1)


def test_a_polygon_is_its_share_of_a_simulated_grid(result, tmp_path):
    box = shapely.box(10.2, 45.2, 10.6, 45.6)
    (tmp_path / "box.geojson").write_text(shapely.to_geojson(box))
    table = result.together(polygon=tmp_path / "box.geojson", shares=0.5).query(
        "level_period == 10"
    )
    assert list(table["event"]) == ["any", "share", "all"]
    assert table["return_period"].is_monotonic_increasing
    found = result.simulate(tmp_path / "grid.zarr", 4000, resolution=0.1)
    chances = genextreme.cdf(found["value"], -found["shape"], found["location"], found["scale"])
    assert_allclose(np.nanmean(chances > 0.9), 0.1, 0.1)
    inside = shapely.contains_xy(box, *np.meshgrid(found.x, found.y))
    half = (chances[:, inside] > 0.9).mean(axis=1) + 1e-9 * np.array([[-1], [1]]) >= 0.5
    assert_allclose(1 / half.mean(), table["return_period"].iloc[1], 0.15)
    stored = xr.open_zarr(tmp_path / "grid.zarr", decode_coords="all")
    assert_array_equal(stored["value"], found["value"])
    assert (stored["value"].units, stored.rio.crs, stored.rio.resolution()[0]) == (
        "mm",
        "EPSG:4326",
        0.1,
    )


def test_a_simulation_has_the_sites_levels_and_overwrites_only_its_like(result, cli, tmp_path):
    target = tmp_path / "s.zarr"
    assert cli("simulate", result.path, "-o", target, "--count", 30_000)[0] == 0
    found = xr.open_zarr(target).load()
    assert list(found["station"]) == list(result.sites["station"])
    level = result.sites.return_level.sel(return_period=10)
    assert_allclose(found["value"].quantile(0.9, "replicate"), level, 0.02)
    assert len(np.unique(found["value"][:, 0])) > 29_900
    assert "--overwrite" in cli("simulate", result.path, "-o", target)[2]
    assert_array_equal(result.simulate(target, 30_000, overwrite=True)["value"], found["value"])
    (dams := tmp_path / "dams.csv").write_text("name,lon,lat\nÖst,10.3,45.5\n007,10.4,45.5\n")
    cli("simulate", result.path, "-o", target, "--count", 3, "--points", dams, "--overwrite")
    at = xr.open_zarr(target)
    assert (at["value"].shape, at["name"].to_numpy().tolist()) == ((3, 2), ["Öst", "007"])
    assert "without shapes" in cli("together", result.path, "--polygon", dams)[2]
    for taken in (result.path, result.path / "result.zarr/x", result.path.parent / "maxima.csv"):
        with pytest.raises(InputError, match="Choose another name"):
            result.simulate(taken, overwrite=True)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda r, p: r.together([45.5], [10.5]), "far off the map"),
        (lambda r, p: r.together([10.5, 10.6, 10.7], [45.5, 45.6]), "a latitude for each"),
        (lambda r, p: r.together(), "either"),
        (lambda r, p: r.together([10.5], [45.5], shares=50), "0.5 for half"),
        (lambda r, p: r.together(np.full(1001, 10.5), 45.5), "1 to 1,000"),
        (lambda r, p: r.together(polygon=shapely.Point(10.5, 45.5)), "no area"),
        (lambda r, p: r.together(polygon=p), "Check --polygon"),
        (lambda r, p: r.simulate(p, resolution=0.001), "over the limit of 10,000"),
        (lambda r, p: r.simulate(p, 10**8), "limit 100,000,000"),
        (lambda r, p: r.simulate(p, blocks=3), "model.time"),
        (lambda r, p: r.simulate(p, lon=0, lat=0), "no values at longitude 0"),
    ],
)
def test_a_wrong_question_is_refused(result, tmp_path, ask, words):
    with pytest.raises(InputError, match=words):
        ask(result, tmp_path / "new")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("margins", ["site", "kriged", "trend"])
def test_other_margins_for_a_lower_tail_across_the_antimeridian(result, tmp_path, margins):
    found = run(tmp_path, sign=-1, west=179.5, margins=margins)
    ours, theirs = (each.summary["parameters"]["range"] for each in (found, result))
    assert abs(ours["estimate"] - theirs["estimate"]) < 1.5 * theirs["sd_with_margins"]
    truth = -true_location(found.sites.lat - 45) * (1 + 0.3 * growth(0.1, 2.25))
    assert_allclose(found.sites.return_level.sel(return_period=10), truth, 0.1)
    values = found.simulate(tmp_path / "s.zarr", 5000)["value"]
    assert_allclose(values.quantile(0.1, "replicate"), truth, 0.1)
    if margins == "trend":
        assert_allclose(found.summary["parameters"]["location.per_lat"]["estimate"], -26, 0.15)


def test_leaving_a_site_out_of_a_trend_is_nearly_fitting_without_it(tmp_path):
    study = stormy(tmp_path, years=60, count=8, family="independent")
    found = evgrid.run(study, tmp_path / "out")
    assert "extremal_coefficient" not in found.grid
    full = evgrid.validate(study, tmp_path / "out", folds=8)
    full = full.query("design == 'stations' and method == 'study' and return_period == 10")
    assert_allclose(found.summary["scores"]["quantile_score_10y"], full["quantile_score"], 0.01)


def test_a_family_that_cannot_reach_independence_is_named(tmp_path):
    found = run(
        tmp_path, truth=process("brown-resnick", range=8, smoothness=1.5), family="schlather"
    )
    assert warned(found, "cannot reach the independence that the data show")
    assert "ok" not in set(found.together(found.sites.lon[:3], found.sites.lat[:3])["status"])


def test_coincident_stations_short_overlaps_and_a_rough_trend_are_named(tmp_path):
    def spoil(stations, table):
        stations.loc[1, ["lon", "lat"]] = stations.loc[0, ["lon", "lat"]]
        table.iloc[20:, 2], table.iloc[:15, 3], table.iloc[:, 4] = np.nan, np.nan, np.nan
        table.iloc[:, 5:8] *= 1.5
        table.iloc[10:, 9] = table.iloc[10:, 8]

    found = run(tmp_path, edit=spoil, margins="trend")
    assert warned(found, "(000 and 001, 008 and 009) are at one place or have one record")
    assert warned(found, "1 pairs of sites have under 10 blocks in common")
    assert warned(found, "scatter about the trend surfaces")
    assert found.summary["scores"]["pairs"] == 15 * 14 / 2 - 3
    assert found.sites["status"][4] == 11


def test_a_singular_fit_gives_no_bounds_anywhere(tmp_path):
    found = evgrid.run(
        network(tmp_path) | {"model": {"kind": "max-stable", "family": "schlather"}},
        tmp_path / "out",
    )
    assert warned(found, "the Hessian is singular")
    assert warned(found, "dependence that can be told from chance")
    assert found.summary["parameters"]["range"]["status"] == "singular"
    assert found.grid.extremal_coefficient_sd.isnull().all()
    table = found.together([10.2, 10.7], [45.5, 45.5])
    assert set(table["status"]) == {"singular"}
    assert table["lower"].isna().all()
    assert table["return_period"].notna().all()


def test_bounds_span_the_families_that_fit_about_as_well(tmp_path):
    both = run(
        tmp_path, years=25, count=6, family=["brown-resnick", "extremal-t"], fixed={"dof": 3}
    )
    assert len(both.summary["dependence"]["contenders"]) == 2
    table = both.together([10.0, 11], [45, 46])
    for family in ({"family": "brown-resnick"}, {"family": "extremal-t", "fixed": {"dof": 3}}):
        alone = run(tmp_path, years=25, count=6, **family).together([10.0, 11], [45, 46])
        assert (table["lower"] <= 1.01 * alone["lower"]).all()
        assert (table["upper"] >= 0.99 * alone["upper"]).all()


def test_an_answer_at_schlather_s_ceiling_is_marked(tmp_path):
    found = run(tmp_path, truth=process("schlather", range=20, smoothness=1))
    assert set(found.together([10.1, 10.9], [45.2, 45.8])["status"]) == {"at_ceiling"}
    assert set(found.together([10.1, 10.2], [45.2, 45.2])["status"]) == {"ok"}


def one_after_another(stations, table):
    for i in range(table.shape[1]):
        table.iloc[np.arange(len(table)) // 12 != i, i] = np.nan


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"edit": one_after_another},
            "0 pairs of sites differ in place and record and have 10 blocks",
        ),
        ({"max_distance": 0.1}, "larger `model.max_distance`"),
        ({"family": "shlather"}, "model.family"),
        ({"family": ["independent", "smith"]}, "give it alone"),
        ({"nugget": "estimated"}, "a number, or `fitted`"),
        ({"family": "schlather", "nugget": 1}, "from 0 to 0.999"),
        ({"fixed": {"smooth": 1}}, "Did you mean 'smoothness'"),
        ({"fixed": {"range": 0}}, "above 0"),
        ({"family": "smith", "fixed": {"cov11": 1, "cov12": 2, "cov22": 1}}, "impossible"),
        ({"trend": {"location": ["altitude"]}}, "unknown covariate 'altitude'"),
        ({"trend": {"scale": "x"}}, "projected `grid.crs`"),
        ({"trend": {}, "margins": "ranks"}, "go with `margins: trend`"),
        ({"reference": "3"}, "no station '3'"),
        ({"reference": {"lon": 45.5, "lat": 10.5}}, "swapped"),
        ({"distance": "grid"}, "projected `grid.crs`"),
        ({"replicate": 50}, "makes 3 replicates"),
        ({"by_year": True}, "many blocks a year"),
        ({"time": {}}, "`family: schlather`"),
        ({"family": "schlather", "time": {"lags": 0}}, "nothing tells of the range in time"),
        ({"nugget": list(range(9)), "fixed": [{"range": r} for r in range(1, 9)]}, "limit is 64"),
    ],
)
def test_a_wrong_study_is_refused(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        run(tmp_path, **changes)
    assert not list((tmp_path / "out").glob("*"))


def test_a_space_time_process_from_daily_records_with_a_gap(tmp_path):
    values = {"range": 30, "smoothness": 1, "time_range": 2, "time_smoothness": 1}
    truth = process("schlather", time="separable", **values)
    days = pd.date_range("1901-01-01", "2000-12-31")
    days = days[(days.month == 1) | (days.month == 7) & (days.day < 31)]
    days = days[days.day < 11]
    logs = np.log(drawn(truth, (NINE[:6] - NINE[0]) * [104.9, 110.7], 200, 0, steps=10))
    pd.DataFrame(20 + logs.T, pd.Index(days, name="date"), list("abcdef")).to_csv(
        tmp_path / "co.csv"
    )
    stations = pd.DataFrame({"station": list("abcdef"), "lon": NINE[:6, 0], "lat": NINE[:6, 1]})
    stations.to_csv(tmp_path / "stations.csv", index=False)
    files = {"path": tmp_path / "co.csv", "stations": tmp_path / "stations.csv", "units": "ppm"}
    study = {
        "observations": files,
        "events": {"block": "1d"},
        "model": {"kind": "max-stable", "time": {"lags": 2}},
        "grid": {"resolution": 0.05},
        "return_periods": 10,
    }
    found = evgrid.run(study, tmp_path / "out")
    for name, value in values.items():
        entry = found.summary["parameters"][name]
        assert abs(entry["estimate"] - value) < min(3 * entry["sd_with_margins"], 0.3 * value)
    series = found.simulate(tmp_path / "s.zarr", 3000, blocks=3)
    chances = genextreme.cdf(series["value"], -series["shape"], series["location"], series["scale"])
    lagged = -1 / np.log(np.maximum(chances[:, 0], chances[:, 2])).mean()
    assert_allclose(lagged, truth.extremal_coefficient(np.array([[0, 0, 2]])), 0.05)


def test_the_cells_of_a_grid_can_be_its_sites(tmp_path):
    rain = cube(30)
    rain[:] = np.maximum(rain, rain[:, :1, :1].to_numpy() * rain.mean("time").to_numpy() / 2)
    study = {"observations": {"path": save(rain, tmp_path / "rain.zarr")}, "return_periods": 10}
    model = {"kind": "max-stable", "family": "brown-resnick", "fixed": {"smoothness": 0.5}}
    found = evgrid.run(study | {"model": model}, tmp_path / "out")
    assert found.grid.extremal_coefficient.min() == 1
    assert 1.02 < found.grid.extremal_coefficient.max() < 1.7


def test_the_swiss_study_gives_the_reference_fit(shared, monkeypatch, tmp_path):
    monkeypatch.setenv("EVGRID_DATA", str(shared / "data"))
    expected = json.loads((shared / "reference/maxstable_swiss.json").read_text())["trend_surfaces"]
    trend = {"location": ["x", "y"], "scale": ["x", "y"]}
    study = {
        "observations": {"dataset": "swiss"},
        "model": {"kind": "max-stable", "family": "smith", "distance": "grid", "trend": trend},
        "grid": {"crs": "EPSG:21781", "resolution": 5000},
        "return_periods": 100,
    }
    found = evgrid.run(study, tmp_path)
    for ours, theirs in {"cov12": "cov12", "scale.per_y": "scale_y"}.items():
        entry, own = found.summary["parameters"][ours], expected["smith"]
        wanted = own["estimate"][theirs], own["se_exact_hessian"][theirs]
        assert_allclose([entry["estimate"], entry["sd"]], wanted, 2e-3)


def test_the_thesis_s_nine_stations(shared, monkeypatch, tmp_path):
    monkeypatch.setenv("EVGRID_DATA", str(shared / "data"))
    evgrid.check_study("mexico-city-co-2012")
    found = evgrid.run("mexico-city-co-max-stable", tmp_path)
    assert found.sites.sizes["site"] == 9
    years = [row for row in found.summary["years"] if row["chosen"]]
    assert [row["year"] for row in years] == list(range(2008, 2014))
    assert warned(found, "correlate")
    assert 1.2 < found.grid.extremal_coefficient.median() < 1.6
