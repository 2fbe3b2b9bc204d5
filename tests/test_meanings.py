"""One simulated record, written in many forms, gives the same values: as tables and as cubes."""

import gzip
import json
import zipfile

import dask.array
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reading import load, read, read_cube, write
from simulated import save, small_tasks, write_raster

import evgrid
from evgrid import InputError

SEEDS = st.integers(0, 10**6)
HOURS = pd.date_range("2003-02-20 01:00", periods=24 * 40, freq="h", name="time")


def storms(seed, sites=2, times=HOURS):
    """Rain in tenths of a mm, in spells of six steps. The record begins and ends wet."""
    random = np.random.default_rng(seed)
    wet = np.repeat(random.random((len(times) // 6 + 1, sites)) < 0.25, 6, axis=0)[: len(times)]
    wet[[0, -1]] = True
    rain = np.round(0.1 + random.exponential(1.5, wet.shape), 1) * wet
    return pd.DataFrame(rain, times, [f"G{i}" for i in range(sites)])


def days_of(hours):
    """Days run from 01:00 to 24:00."""
    return hours.groupby((hours.index - pd.Timedelta("1h")).floor("D")).sum()


def long(table, value="rain_mm"):
    return table.rename_axis(columns="station").stack().rename(value).reset_index()


def running(table, period):
    return table.groupby((table.index - pd.Timedelta("1h")).floor(period)).cumsum().round(1)


def in_parts(table):
    rows = long(table, "mm")
    time = rows.pop("time").dt
    parts = {"Rok": time.year, "Miesiac": time.month, "Dzien": time.day, "Godzina": time.hour}
    return rows.rename(columns={"station": "Posterunek"}).assign(**parts)


def with_other_rows(table):
    rows = long(table)
    return pd.concat([rows.assign(sensor="a"), rows.assign(sensor="b", rain_mm=7.5)])


NAMED = {"time_column": "Rok,Miesiac,Dzien,Godzina", "station_column": "Posterunek"}
TABLES = {
    "rates": lambda t: (long(24 * t, "rain (mm/day)").to_csv(index=False), {}),
    "since midnight": lambda t: (long(running(t, "D")).to_csv(index=False), {}),
    "since midnight, said": lambda t: (
        running(t, "D").to_csv(),
        {"values": "running-total", "units": "mm"},
    ),
    "wet hours": lambda t: (long(t).query("rain_mm > 0").to_csv(index=False), {"absent": "dry"}),
    "blank when dry": lambda t: (t.replace(0, np.nan).to_csv(), {"absent": "dry", "units": "mm"}),
    "no header": lambda t: (
        long(t).to_csv(index=False, header=False, sep=";"),
        {"columns": ["time", "station", "rain_mm"]},
    ),
    "another language": lambda t: (in_parts(t).to_csv(index=False), NAMED),
    "row numbers": lambda t: (t.reset_index().rename_axis("Lp.").to_csv(), {"units": "mm"}),
    "row ids": lambda t: (
        long(t).rename(columns={"station": "name"}).rename_axis("id").to_csv(),
        {},
    ),
    "two sensors": lambda t: (with_other_rows(t).to_csv(index=False), {"select": {"sensor": "a"}}),
    "json": lambda t: (
        json.dumps({"results": long(t).astype({"time": str}).to_dict("records")}),
        {},
    ),
}


@given(SEEDS, st.sampled_from(sorted(TABLES)), st.booleans())
def test_a_table_in_any_form_gives_the_same_hours_and_days(tmp_path_factory, seed, form, daily):
    hours = storms(seed)
    content, settings = TABLES[form](hours)
    step = {"step": "1d"} if daily else {}
    found = read(tmp_path_factory.mktemp("t"), content, **settings, **step).T.to_pandas()
    expected = days_of(hours) if daily else hours
    assert list(found.columns) == list(expected.columns)
    assert_array_equal(found.index, expected.index)
    assert_allclose(found, expected, atol=1e-6)


@given(SEEDS, st.sampled_from(["10min", "1h", "1d"]))
def test_tips_add_up_as_pandas_has_them(tmp_path_factory, seed, step):
    minutes = np.random.default_rng(seed).choice([0, 1, 2, 7, 40, 900], 300).cumsum()
    tips = pd.Series(0.2, pd.Timestamp("2010-05-01") + pd.to_timedelta(minutes, "min"), name="mm")
    content = tips.rename_axis("time").to_csv()
    found = read(tmp_path_factory.mktemp("t"), content, step=step, absent="dry")
    assert_allclose(found[0], tips.resample(step.replace("d", "D")).sum())


def test_a_day_with_a_missing_hour_is_missing_and_its_rain_is_named(tmp_path):
    hours = storms(1)
    hours.loc["2003-03-01 05:00", "G0"], hours.loc["2003-03-01 06:00", "G0"] = np.nan, 80
    found = read(tmp_path, hours.to_csv(), units="mm", step="1d")
    assert np.isnan(found.sel(time="2003-03-01")).values.tolist() == [True, False]
    assert f"23, the largest {days_of(hours).G0['2003-03-01']:g}" in found.notes


def test_other_quantities_are_averaged_where_three_quarters_are_there(tmp_path):
    co = storms(2, times=HOURS - pd.Timedelta("1h")) + 0.3
    co.iloc[24:30, 0], co.iloc[48:55, 0] = np.nan, np.nan
    found = read(tmp_path, co.to_csv(), units="ppm", step="1d").T
    assert_allclose(found, co.resample("D").mean().where(co.resample("D").count() >= 18))


def test_gauges_of_different_steps_are_brought_to_one(tmp_path):
    hours = storms(3)
    write(tmp_path / "a.csv", long(hours[["G0"]]).to_csv(index=False))
    write(tmp_path / "b.csv", long(days_of(hours[["G1"]])).to_csv(index=False))
    with pytest.raises(InputError, match="--step 1d"):
        load(tmp_path)
    assert_allclose(load(tmp_path, step="1d").T, days_of(hours))
    with pytest.raises(InputError, match="Set --step 1d"):
        load(tmp_path, step="6h")


def test_a_logger_that_is_replaced_by_a_faster_one(tmp_path):
    tens = storms(
        4, 1, pd.date_range("2003-01-01 00:10", periods=6 * 600, freq="10min", name="time")
    )
    hours = tens.resample("h", closed="right", label="right").sum().round(1)
    mixed = pd.concat([hours[:300], tens[6 * 300 :].drop(tens.index[6 * 400 + 2])])
    hours.iloc[400] = np.nan
    assert_allclose(read(tmp_path, long(mixed).to_csv(index=False), step="1h").T, hours)


def test_a_store_can_be_brought_to_a_longer_step(cli, tmp_path):
    hours = storms(5)
    path = write(tmp_path / "rain.csv", long(hours).to_csv(index=False))
    assert cli("ingest", path, "-o", tmp_path / "x.zarr")[0] == 0
    assert_allclose(load(tmp_path / "x.zarr", step="1d").T, days_of(hours))


def test_a_weighing_gauge_that_wavers_and_is_emptied(tmp_path):
    hours = storms(6, 1)
    totals = hours.cumsum() + 500
    totals[500:] -= totals.iloc[499]
    totals[hours == 0] -= 0.1 * (np.arange(len(hours))[:, None] % 2)
    found = read(
        tmp_path, long(totals.round(1).clip(0)).to_csv(index=False), values="running-total"
    )
    assert_allclose(found[0, 1:], hours.G0[1:], atol=1e-6)


def test_missing_codes_and_long_silences_in_a_log_are_not_dry(tmp_path):
    rows = ["2001-01-01,3", "2001-01-02,1", "2001-01-10,-99", "2001-01-20,-99", "2001-01-25,2"]
    rows += ["2003-01-01,4", "2003-01-03,5"]
    found = read(tmp_path, "\n".join(["date,rain_mm", *rows]), absent="dry", missing=[-99])
    observed = found.dropna("time").time.dt.strftime("%y%m%d").astype(int)
    assert observed.values.tolist() == [
        *range(10101, 10110),
        *range(10121, 10126),
        *range(30101, 30104),
    ]


def test_a_months_mean_rate_is_multiplied_by_its_days(tmp_path):
    content = "date,pr (mm/day)\n2004-01,2\n2004-02,1\n2004-03,3\n2004-04,1\n"
    assert read(tmp_path, content).values.tolist() == [[62, 29, 93, 30]]
    assert read(tmp_path, content, values="maximum").values.tolist() == [[2, 1, 3, 1]]


@given(SEEDS)
def test_every_cell_is_stored_or_counted(tmp_path_factory, seed):
    rows = long(storms(seed, times=pd.date_range("2001", periods=300, name="date")))
    rows = rows.astype({"rain_mm": object}).assign(flag="", element="PRCP")
    picks = np.random.default_rng(seed).permutation(np.arange(4, 590, 6))
    rows.loc[picks[:5], "rain_mm"], rows.loc[picks[5:9], "rain_mm"] = "", -99
    rows.loc[picks[9:12], "element"] = "TMAX"
    rows.loc[picks[12:14], ["rain_mm", "flag"]] = "", "Acum"
    rows = pd.concat([rows, rows[:1]])
    found = read(
        tmp_path_factory.mktemp("t"), rows.to_csv(index=False), variable="PRCP", missing=[-99]
    )
    for counted in ("without a value: 7.", "codes: 4.", "other variables: 3."):
        assert counted in found.history
    assert "several days, set aside: 2" in found.notes
    assert "counted once: 1." in found.notes
    assert int(found.count()) == len(rows) - 7 - 4 - 3 - 2 - 1


def as_cube(table, **attributes):
    values = table.to_numpy("float32").reshape(len(table), 2, -1)
    axes = {"time": table.index, "lat": [41.0, 40.0], "lon": np.arange(values.shape[2]) - 1.0}
    return xr.DataArray(values, axes, name="pr", attrs={"units": "mm"} | attributes)


def by_forecast(data):
    parts = data.coarsen(time=12).construct(time=("start", "step")).rename(time="valid_time")
    return parts.transpose("step", "start", ...)


def in_versions(data):
    is_final = xr.DataArray(np.arange(len(data)) < 500, dims="time")
    return xr.concat([data.where(is_final), data.where(~is_final)], pd.Index([1, 5], name="expver"))


def with_members(data):
    return xr.concat([data + 1, data], pd.Index(["r1", "r2"], name="realization")).assign_attrs(
        data.attrs
    )


CUBES = {
    "flux": lambda t: ([as_cube(t / 3600, units="kg m-2 s-1")], {}),
    "since midnight": lambda t: ([as_cube(running(t, "D") / 1000, units="m")], {}),
    "every six hours": lambda t: ([as_cube(running(t, "6h"))], {}),
    "forecasts": lambda t: ([by_forecast(as_cube(running(t, "12h")))], {}),
    "versions": lambda t: ([in_versions(as_cube(t))], {}),
    "members": lambda t: ([with_members(as_cube(t))], {"select": {"member": "r2"}}),
    "overlap": lambda t: ([as_cube(running(t, "D"))[:500], as_cube(running(t, "D"))[470:]], {}),
    "tiles": lambda t: (
        [as_cube(t)[..., 1:], as_cube(t)[:100, ::-1, :2], as_cube(t)[100:, :, :2]],
        {},
    ),
    "from 0°": lambda t: (
        [as_cube(t)[:77], as_cube(t)[77:].assign_coords(lon=[359, 0, 1]).sortby("lon")],
        {},
    ),
}


@given(SEEDS, st.sampled_from(sorted(CUBES)), st.booleans(), st.booleans())
def test_a_cube_in_any_form_gives_the_same_hours_and_days(
    tmp_path_factory, seed, form, daily, zipped
):
    hours, folder = storms(seed, 6), tmp_path_factory.mktemp("c")
    pieces, settings = CUBES[form](hours)
    paths = [save(piece, folder / f"{i}.nc") for i, piece in enumerate(pieces)]
    if zipped:
        with zipfile.ZipFile(folder := folder / "all.zip", "w") as archive:
            for path in paths:
                archive.write(path)
    values, cube, _ = read_cube(folder, **settings, **({"step": "1d"} if daily else {}))
    expected = days_of(hours) if daily else hours
    assert_array_equal(cube.index, expected.index)
    assert_allclose(values.reshape(-1, 6), expected, atol=1e-3)


def test_days_from_running_totals_owe_nothing_to_chunks(tmp_path, monkeypatch, no_pictures):
    hours = storms(7, 6, pd.date_range("1991-01-01 01:00", "2003-01-01", freq="h", name="time"))
    path = save(
        as_cube(running(hours, "D")), tmp_path / "x.zarr", encoding={"pr": {"chunks": (5000, 1, 2)}}
    )
    small_tasks(monkeypatch.setattr)
    study = {"observations": {"path": path, "step": "1d"}, "return_periods": 20}
    found = evgrid.run(study, tmp_path / "out").grid.return_level
    fit = evgrid.fit_gev(days_of(hours).resample("YS").max(), "time")
    assert_allclose(
        np.ravel(found), np.ravel(evgrid.return_levels(fit, [20]).return_level), rtol=1e-3
    )


@given(SEEDS, st.sampled_from(["h", "3h", "D"]))
def test_ordinary_rain_is_never_taken_for_a_running_total(tmp_path_factory, seed, step):
    """Also where it grows through each afternoon, or is rounded to a few values."""
    rain = storms(seed, 6, pd.date_range("2001", periods=400, freq=step, name="time"))
    for table in (rain.round(), rain.mul(rain.index.hour / 12 + 0.1, axis=0).round(2)):
        folder = tmp_path_factory.mktemp("o")
        assert_allclose(read(folder, table.to_csv(), units="mm").T, table)
        assert_allclose(
            read_cube(save(as_cube(table), folder / "x.nc"))[0].reshape(-1, 6), table, 1e-6
        )


def test_files_of_different_steps_are_summed_only_when_asked(tmp_path):
    hours = storms(8, 6)
    threes = hours[:240].resample("3h", closed="right", label="right").sum()
    save(as_cube(threes), tmp_path / "a.nc")
    save(as_cube(hours[240:]), tmp_path / "b.nc")
    with pytest.raises(InputError, match="--step 3h"):
        read_cube(tmp_path)
    assert_allclose(read_cube(tmp_path, step="1d")[0].reshape(-1, 6), days_of(hours), atol=1e-4)


@pytest.mark.parametrize(
    ("times", "attributes", "message"),
    [
        (
            "D",
            {"units": "mm/h", "long_name": "maximum rain", "cell_methods": "time: mean"},
            "--values maximum",
        ),
        ("D", {"units": "kg m-2 s-1", "cell_methods": "time: maximum"}, "--step 1h"),
        ("MS", {"units": "m", "GRIB_shortName": "tp"}, "--values mean"),
    ],
)
def test_an_open_meaning_is_asked_for(tmp_path, times, attributes, message):
    table = storms(9, 6, pd.date_range("2001", periods=60, freq=times, name="time")) / 1e4
    path = save(as_cube(table, **attributes), tmp_path / "x.nc")
    with pytest.raises(InputError, match=message):
        read_cube(path)
    key, value = message.removeprefix("--").split()
    assert np.nanmax(read_cube(path, **{key: value})[0]) > 0


def test_members_must_be_chosen_and_a_renamed_variable_is_not_passed_over(tmp_path):
    data = as_cube(storms(10, 6))
    with pytest.raises(InputError, match="--select realization=r1"):
        read_cube(save(with_members(data), tmp_path / "members.nc"))
    save(data[:400], tmp_path / "rain_a.nc")
    save(data[400:].rename("precip"), tmp_path / "rain_b.nc")
    with pytest.raises(InputError, match=r"rain_b\.nc has no variable 'pr'"):
        read_cube(tmp_path / "rain_*.nc")


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("chirps-v2.0.%Y.%m.%d.tif.gz", {}),
        ("P_A%Y%j.tif", {}),
        ("r%d%m%Y.tif", {"date_format": "%d%m%Y"}),
    ],
)
def test_rasters_go_by_the_dates_in_their_names(tmp_path, name, settings):
    days = as_cube(days_of(storms(11, 6)).rename_axis("time"))
    for field, day in zip(days.values, days.indexes["time"], strict=True):
        path = tmp_path / day.strftime(name)
        write_raster(path, field, rasterio.transform.from_origin(-1.5, 41.5, 1, 1))
        if name.endswith(".gz"):
            path.write_bytes(gzip.compress(path.read_bytes()))
    values, cube, _ = read_cube(tmp_path / "*", units="mm", **settings)
    assert_array_equal(values, days)
    assert_array_equal(cube.index, days.time)


def test_ingest_refuses_a_vast_grid_before_it_writes(cli, tmp_path):
    axes = {"time": HOURS[:3], "lat": np.linspace(-80, 80, 15_000), "lon": np.arange(15_000) / 50}
    vast = xr.DataArray(
        dask.array.zeros((3, 15_000, 15_000), "f", chunks=(1, 1000, 1000)), axes, name="hs"
    )
    save(vast.assign_attrs(units="m"), tmp_path / "vast.zarr", compute=False)
    code, _, said = cli("ingest", tmp_path / "vast.zarr", "-o", tmp_path / "x.zarr")
    assert (code, "225,000,000 cells" in said) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["vast.zarr"]


@pytest.mark.parametrize(
    ("header", "row", "settings", "hours"),
    [
        ("year,1h (mm/h),24h (mm/h)", "{},30,{}", {"variable": "24h (mm/h)"}, 24),
        ("year,duration_min,intensity_mm_h", "{},10,{}", {"select": {"duration_min": 10}}, 1 / 6),
        ("year,duration,intensity_mm_h", "{},6 h,{}", {"select": {"duration": "6 h"}}, 6),
    ],
)
def test_the_largest_intensities_last_as_long_as_their_label_says(
    tmp_path, header, row, settings, hours
):
    rates = np.random.default_rng(0).uniform(2, 6, 20).round(1)
    lines = [header, *(row.format(1990 + i, rate) for i, rate in enumerate(rates))]
    assert_allclose(read(tmp_path, "\n".join(lines), **settings)[0], rates * hours)


def test_pages_of_days_by_months_take_their_year_from_a_label_or_a_sheet(tmp_path):
    days = storms(3, 1, pd.date_range("2000-10-01", "2002-09-30"))["G0"]

    def page(part):
        cells = part.to_frame("mm").assign(Day=part.index.day, month=part.index.strftime("%b"))
        return cells.pivot(index="Day", columns="month", values="mm")[cells["month"].unique()]

    years = {"2000/01": page(days[:"2001-09"]), "2001/02": page(days["2001-10":])}
    assert_allclose(read(tmp_path, pd.concat(years, names=["Year"]).to_csv(), units="mm")[0], days)
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for year in ("2000", "2001", "2002"):
            page(days[year]).to_excel(book, sheet_name=year)
    assert_allclose(load(tmp_path / "book.xlsx", units="mm")[0], days)


def test_stations_with_dates_of_their_own_do_not_get_those_of_the_first(tmp_path):
    rain = storms(4, 2, pd.date_range("2000-01-01", periods=200, name="date")).reset_index()
    rain.insert(2, "since", rain["date"] + pd.Timedelta(days=100))
    with pytest.raises(InputError, match="--time-column 'since' --variable 'G1'"):
        read(tmp_path, rain.to_csv(index=False), units="mm")


def test_an_addition_is_summed_as_its_store_was(cli, tmp_path):
    hours, store = storms(5), tmp_path / "a.zarr"
    parts = hours[:"2003-03-10 00:00"], hours["2003-03-10 00:00":"2003-03-20 13:00"]
    for part, more in zip(parts, ([], ["--append"]), strict=True):
        path = write(tmp_path / "part.csv", long(part).to_csv(index=False))
        assert cli("ingest", path, "--step", "1d", "-o", store, *more)[0] == 0
    assert_allclose(load(store).T, days_of(hours)[:"2003-03-19"], atol=1e-5)


def test_a_study_runs_on_a_zipped_grid(tmp_path, no_pictures):
    days = storms(6, 4, pd.date_range("2000-01-01", "2019-12-31", name="time"))
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.write(plain := save(as_cube(days, units="mm"), tmp_path / "a.nc"), "data.nc")
    zipped, unzipped = (
        evgrid.run({"observations": {"path": str(path)}}, tmp_path / name)
        for name, path in (("a", tmp_path / "download.zip"), ("b", plain))
    )
    assert_array_equal(zipped.grid["return_level"], unzipped.grid["return_level"])
    assert "download.zip" in (zipped.path / "report.html").read_text()
