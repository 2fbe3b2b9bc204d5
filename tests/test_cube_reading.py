"""Gridded files in every layout give the same measurements, or a message that names the cause."""

import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS, Transformer
from reading import read_cube
from simulated import cube, save, small_tasks

from evgrid import InputError

RAIN = cube(years=2)


def renamed(data):
    data = data.rename(time="t", lat="j", lon="i")
    return data.assign_coords(
        j=data.j.assign_attrs(units="degrees_north"), i=data.i.assign_attrs(units="degree_E")
    )


def written_out(data):
    lat, lon = xr.broadcast(data.lat, data.lon)
    bare = data.drop_vars(["lat", "lon"]).rename(lat="a", lon="b")
    return bare.assign_coords(nav_lat=(("a", "b"), lat.values), nav_lon=(("a", "b"), lon.values))


def encoded(**encoding):
    return {"encoding": {"pr": encoding}}


PACKED = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 100.0, "_FillValue": -32767}
CHUNKS = {"chunks": (100, 2, 3)}
LAYOUTS = {
    "ascending.nc": (lambda d: d[:, ::-1], {}),
    "westward.nc": (lambda d: d[:, :, ::-1], {}),
    "0-360.nc": (lambda d: d.assign_coords(lon=d.lon % 360).sortby("lon"), {}),
    "time-last.nc": (lambda d: d.transpose("lon", "lat", "time"), {}),
    "backwards.nc": (lambda d: d[::-1], {}),
    "level.nc": (lambda d: d.expand_dims(height=[2.0], axis=1), {}),
    "renamed.nc": (renamed, {}),
    "2d.nc": (written_out, {}),
    "classic.nc": (lambda d: d, {"format": "NETCDF3_CLASSIC", **encoded(**PACKED)}),
    "cdf5.nc": (lambda d: d, {"format": "NETCDF3_64BIT_DATA", "engine": "netcdf4"}),
    "packed [1].nc": (lambda d: d, encoded(**PACKED, zlib=True, chunksizes=(7, 2, 2))),
    "fill.nc": (lambda d: d.astype(float), encoded(_FillValue=1e20, dtype="float32")),
    "metres.nc": (lambda d: (d.astype(float) / 1000).assign_attrs(units="m"), {}),
    "flux.nc": (lambda d: (d / 86400).assign_attrs(units="kg m**-2 s**-1"), {}),
    "v3.zarr": (lambda d: d, encoded(**CHUNKS)),
    "v2.zarr": (lambda d: d, {"zarr_format": 2, **encoded(**CHUNKS, **PACKED)}),
    "plain.zarr": (lambda d: d, encoded(**CHUNKS, compressors=None)),
    "gzip.zarr": (lambda d: d, encoded(**CHUNKS, compressors=[zarr.codecs.GzipCodec()])),
    "shards.zarr": (lambda d: d, encoded(**CHUNKS, shards=(200, 4, 3))),
    "filter.zarr": (
        lambda d: d,
        {"zarr_format": 2, **encoded(**CHUNKS, filters=[numcodecs.Shuffle(4)])},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_reads_alike(tmp_path, monkeypatch, name):
    small_tasks(monkeypatch.setattr)
    masked = RAIN.where((RAIN.lon > 0) | (RAIN.lat > 44))
    change, options = LAYOUTS[name]
    values, opened, cells = read_cube(save(change(masked), tmp_path / name, **options))
    assert_allclose(values, masked, rtol=2e-7)
    assert opened.index.equals(RAIN.indexes["time"])
    assert (cells.raster.bounds, opened.units, opened.notes) == ((-2, 43, 2, 46), "mm", [])


def test_files_may_interleave_be_packed_apart_or_hold_one_moment(tmp_path):
    save(RAIN[1:400:2], tmp_path / "a.nc", **encoded(**PACKED))
    save(RAIN[0:400:2], tmp_path / "b.nc")
    save(RAIN[401:], tmp_path / "0.zarr")
    save(RAIN[400], tmp_path / "c.nc")
    assert_array_equal(read_cube(tmp_path / "*")[0], RAIN)


@pytest.mark.parametrize(
    ("name", "units", "freq", "value", "expected", "unit"),
    [
        ("pr", "kg m-2 s-1", "D", 0.001, 86.4, "mm"),
        ("pr", "kg/m2/s", "h", 0.001, 3.6, "mm"),
        ("tp", "m", "h", 0.05, 50, "mm"),
        ("rain", "mm/hr", "30min", 8, 4, "mm"),
        ("precip", "mm d-1", "6h", 8, 2, "mm"),
        ("precip", "mm/3hr", "3h", 8, 8, "mm"),
        ("hs", "ft", "h", 10, 3.048, "m"),
        ("co", "kg kg**-1", "h", 1e-6, 28.9647 / 28.0101, "ppm"),
        ("co", "mol/mol", "h", 2e-7, 0.2, "ppm"),
        ("co", "1e-9", "h", 150, 0.15, "ppm"),
        ("co", "µg/m3", "h", 900, 0.9, "mg m-3"),
    ],
)
def test_units(tmp_path, name, units, freq, value, expected, unit):
    data = xr.full_like(RAIN, value).rename(name).assign_attrs(units=units)
    data["time"] = xr.date_range("2001", periods=len(data), freq=freq)
    values, opened, _ = read_cube(save(data, tmp_path / "a.nc"))
    assert_allclose(values, expected, rtol=1e-6)
    assert opened.units == unit


def test_times_stamped_at_the_end_or_in_rough_fractions(tmp_path):
    days = np.arange(len(RAIN), dtype=float)
    since = {"units": "days since 1991-1-1"}
    ends = RAIN.assign_coords(time=("time", days + 1, since | {"bounds": "spans"})).to_dataset()
    ends["spans"] = (("time", "two"), np.column_stack([days, days + 1]))
    assert read_cube(save(ends, tmp_path / "a.nc"))[1].index.equals(RAIN.indexes["time"])
    hours = RAIN.assign_coords(time=("time", (40000 + days / 24).astype("float32"), since))
    assert set(np.diff(read_cube(save(hours, tmp_path / "b.nc"))[1].index)) == {
        np.timedelta64(1, "h")
    }


def test_impossible_values_are_reported_and_rounding_is_not(tmp_path):
    data = RAIN.copy()
    data[0, 0, :3] = [-9999, -1e-5, 9.96921e36]
    values, opened, _ = read_cube(save(data, tmp_path / "a.nc"))
    assert_array_equal(values[0, 0, :3], [np.nan, 0, np.nan])
    assert opened.notes[0].startswith("2 impossible values, such as -9999")
    assert not read_cube(tmp_path / "a.nc", missing=[-9999, 9.96921e36, -1])[1].notes


@pytest.mark.parametrize("known_by", ["crs", "both", "positions", "a wrong crs"])
def test_a_projected_grid_is_where_pyproj_puts_it(tmp_path, known_by):
    x, y = 4000 + 10 * np.arange(4.0), 3000 - 10 * np.arange(3.0)
    to_degrees = Transformer.from_crs(3035, 4326, always_xy=True).transform
    lon, lat = to_degrees(*np.meshgrid(1000 * x, 1000 * y))
    data = RAIN.rename(lat="y", lon="x").assign_coords(x=("x", x, {"units": "km"}), y=y)
    if known_by != "positions":
        crs = CRS(3857 if known_by == "a wrong crs" else 3035)
        data = data.assign_coords(map=((), 0, crs.to_cf())).assign_attrs(grid_mapping="map")
    if known_by != "crs":
        data = data.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    cells = read_cube(save(data, tmp_path / "a.nc"))[2]
    assert_allclose(cells.lon_lat(np.arange(12)), [lon.ravel(), lat.ravel()])
    assert (cells.raster is not None) == (known_by in ("crs", "both"))
    across = np.array([3_994_000, 3_996_000, 4_014_000, 4_016_000, 4_034_000, 4_036_000])
    assert list(cells.locate(*to_degrees(across, np.full(6, 2_990_000)))) == [-1, 4, 5, 6, 7, -1]


def with_code(data):
    return data.where(data.time != data.time[5], 999.9)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda d: d.drop_attrs(), {}, "no units are stated"),
        (lambda d: d.assign_attrs(units="furlongs"), {}, "'furlongs' is no unit"),
        (lambda d: d.assign_attrs(units="kg m-2 s-1"), {"units": "mm"}, "Remove `units`"),
        (lambda d: d.assign_attrs(units="m"), {}, "many values exceed 2000 mm"),
        (lambda d: d.assign_attrs(valid_max=10), {}, "valid_range"),
        (lambda d: d.rename("z").assign_attrs(units="m"), {}, "Set `quantity`"),
        (lambda d: d.to_dataset().assign(rain=d), {}, "Set `variable`"),
        (lambda d: d, {"variable": "prr"}, "Did you mean 'pr'"),
        (lambda d: d.expand_dims(member=3), {}, "3 values along `member`"),
        (lambda d: d.drop_vars(["lon", "lat"]), {}, "cannot tell where the cells"),
        (lambda d: d.assign_coords(lat=d.lat * 1000), {}, "not on the globe"),
        (lambda d: d.drop_vars("time"), {}, "no time coordinate"),
        (lambda d: d.resample(time="7D").sum(), {}, "daily or finer"),
        (
            lambda d: d[:4].assign_coords(time=d.time[[0, 1, 1, 2]]),
            {},
            "1991-01-02 00:00:00 is twice",
        ),
        (lambda d: d.assign_attrs(missing_value=0), {}, "0 is also a dry day"),
        (with_code, {}, "999.9 looks like a missing-value code"),
    ],
)
def test_what_is_unclear_is_refused_by_name(tmp_path, change, settings, message):
    with pytest.raises(InputError, match=message) as refused:
        read_cube(save(change(RAIN), tmp_path / "odd.nc"), **settings)
    assert "odd.nc" in str(refused.value)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (2 * RAIN[300:], "is in both"),
        (RAIN[365:, 1:], "different grids"),
        (RAIN[365:].convert_calendar("noleap"), "different calendars"),
    ],
)
def test_files_that_do_not_belong_together(tmp_path, second, message):
    save(RAIN[:365], tmp_path / "a.nc")
    save(second, tmp_path / "b.nc")
    with pytest.raises(InputError, match=rf"{message}") as refused:
        read_cube(tmp_path / "*.nc")
    assert "b.nc" in str(refused.value)


@pytest.mark.parametrize("name", ["classic.nc", "cdf5.nc", "packed [1].nc"])
@pytest.mark.parametrize("kept", [0, 0.001, 0.6])
def test_a_file_cut_short_is_named(tmp_path, name, kept):
    save(RAIN, path := tmp_path / name, **LAYOUTS[name][1])
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match="cannot be read") as refused:
        read_cube(path)
    assert name in str(refused.value)


@pytest.mark.parametrize("directly", [True, False])
@pytest.mark.parametrize("damage", ["cut", "empty", "too few values"])
@pytest.mark.parametrize(("name", "key"), [("v3.zarr", "c/3/1/0"), ("v2.zarr", "3.1.0")])
def test_a_corrupt_chunk_is_named(tmp_path, monkeypatch, name, key, damage, directly):
    if directly:
        small_tasks(monkeypatch.setattr)
    save(RAIN, tmp_path / name, **LAYOUTS[name][1])
    chunk, codec = (
        tmp_path / name / "pr" / key,
        numcodecs.Zstd() if "3" in name else numcodecs.Blosc(),
    )
    short = codec.encode(np.ones(100, "float32"))
    chunk.write_bytes({"cut": chunk.read_bytes()[:60], "empty": b""}.get(damage, short))
    with pytest.raises(InputError, match=f"{name}: pr/{key} cannot be read"):
        read_cube(tmp_path / name)


def test_an_absent_chunk_is_missing_and_never_a_silent_zero(tmp_path, monkeypatch):
    small_tasks(monkeypatch.setattr)
    for name, fill in (("nan.zarr", np.nan), ("zero.zarr", 0.0)):
        save(RAIN, tmp_path / name, **encoded(**CHUNKS, fill_value=fill))
        (tmp_path / name / "pr/c/1/0/0").unlink()
        values, opened, _ = read_cube(tmp_path / name)
        assert_array_equal(values[100:200, :2, :3], fill)
        assert ["lacks some of its" in note for note in opened.notes] == [True] * (fill == 0)
