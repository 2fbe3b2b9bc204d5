"""Writing the observation store, and adding to it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from reading import DAYS, LONG, VALUES, load, write

import evgrid
from evgrid.ingest.store import sole_writer
from evgrid.storage import Location


def contents(store):
    return {
        path: path.read_bytes()
        for path in store.parent.rglob("*")
        if path.is_file() and path.suffix != ".csv"
    }


@pytest.fixture
def store(tmp_path, cli):
    assert cli("ingest", write(tmp_path / "rain.csv", LONG), "-o", tmp_path / "o.zarr")[0] == 0
    return tmp_path / "o.zarr"


@pytest.fixture
def append(tmp_path, cli, store):
    def call(text, *flags):
        return cli("ingest", write(tmp_path / "new.csv", text), "-o", store, "--append", *flags)[
            ::2
        ]

    return call


def test_the_store_round_trips_and_never_replaces_other_data(tmp_path, cli, store):
    assert cli("ingest", tmp_path / "rain.csv", "-o", store)[0] == 0
    assert xr.open_zarr(store).evgrid_format_version == 1
    assert_array_equal(xr.open_zarr(store).rain_mm, VALUES)
    assert_array_equal(load(store), VALUES)
    assert cli("ingest", store, "-o", store)[0] == 2
    assert cli("ingest", store, "-o", tmp_path / "rain.csv")[0] == 2
    assert (tmp_path / "rain.csv").read_text() == LONG


def test_appending_adds_days_and_stations_once(append, store):
    text = (
        "station,date,rain_mm,lon,lat\n007,2001-01-25,4,,\n007,2001-01-01,,,\nB,2000-12-31,2,5,6\n"
    )
    code, said = append(text)
    assert (code, "New values: 2. New stations: 1." in said) == (0, True)
    data, before = xr.open_zarr(store).rain_mm, contents(store)
    assert_array_equal(data.sel(time=DAYS)[:2], VALUES)
    assert (data.count(), data[0, -1], data[2, 0], data.lat[2]) == (42, 4, 2, 6)
    for again in (text, LONG):
        assert "is unchanged" in append(again)[1]
    assert contents(store) == before


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            LONG.replace(",1.5\n", ",2.5\n"),
            "new.csv, line 5, column 'rain_mm': 2.5 at station '007'",
        ),
        (LONG.replace("rain_mm", "rain_in"), "in mm, and the new files precipitation in in"),
        ("station,year,rain_mm\n007,2021,170\n", "a value for each year"),
        ("year,Jan,Feb,Mar,unit\n2021,110,95,80,mm\n", "a value for each month"),
        (LONG.replace("007", "7"), "looks like '007'"),
        (LONG + "007,2001-02-01,x\n", "line 42"),
        (
            pd.Series(1.0, pd.date_range("2002", periods=99, freq="h")).to_csv(header=["rain_mm"]),
            "every 1 h",
        ),
    ],
)
def test_a_refused_append_leaves_the_store_as_it_was(append, store, text, message):
    before = contents(store)
    code, said = append(text)
    assert (code, contents(store)) == (2, before)
    assert message in said


def test_corrections_replace_values_when_asked(append, store):
    assert "Replaced: 1." in append(LONG.replace(",1.5\n", ",2.5\n"), "--overwrite")[1]
    assert xr.open_zarr(store).rain_mm[0, 3] == 2.5


def test_one_writer_at_a_time(append, store):
    with sole_writer(Location.of(store)):
        assert "Another run is writing" in append(LONG)[1]


def test_appending_in_object_storage(tmp_path, cli, bucket):
    first, second = LONG.split("Ávila", 1)
    for text in (first, f"station,date,rain_mm\nÁvila{second}"):
        assert (
            cli("ingest", write(tmp_path / "a.csv", text), "-o", f"{bucket}/o.zarr", "--append")[0]
            == 0
        )
    assert_array_equal(load(f"{bucket}/o.zarr"), VALUES)


def test_stations_without_positions_are_fitted_but_not_mapped(tmp_path, cli, no_pictures):
    months = pd.date_range("1961", periods=480, freq="MS")
    totals = pd.DataFrame(np.random.default_rng(0).gamma(3, 25, (480, 3)), months, list("ABC"))
    table = write(tmp_path / "rain.csv", totals.to_csv(index_label="date"))
    assert cli("ingest", table, "--units", "mm", "-o", tmp_path / "o.zarr")[0] == 0
    study = {"observations": {"path": tmp_path / "o.zarr"}}
    with pytest.raises(evgrid.InputError, match=r"observations.stations"):
        evgrid.run(study, tmp_path / "out")
    result = evgrid.run(study | {"model": {"kind": "site"}}, tmp_path / "out")
    assert result.summary["description"].startswith("monthly precipitation")
    maxima = totals.groupby(months.year).max()
    np.testing.assert_allclose(
        pd.read_csv(result.path / "events.csv").value, maxima.T.values.ravel()
    )
    assert list(result.sites.years) == [40] * 3
