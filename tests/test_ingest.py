import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from evgrid import InputError
from evgrid.ingest.observations import load_observations
from evgrid.study import Observations

DAYS = pd.date_range("2001-01-01", periods=20)
VALUES = np.arange(40).reshape(2, 20) / 2
LONG = "station,date,rain_mm\n" + "".join(
    f"{station},{day:%Y-%m-%d},{value}\n"
    for station, row in zip(["007", "Ávila"], VALUES, strict=True)
    for day, value in zip(DAYS, row, strict=True)
)


def dated(form):
    text = LONG
    for day in DAYS:
        text = text.replace(f"{day:%Y-%m-%d}", day.strftime(form))
    return text


def read(tmp_path, content, **settings):
    path = tmp_path / "rain.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_observations(Observations(path=str(path), **settings))


SPELLINGS = {
    "plain": LONG,
    "gzip": gzip.compress(LONG.encode()),
    **{name: LONG.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "european": LONG.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "titled": "Rain report\n\n" + LONG.replace(",", " ,  ") + ",,\n\n",
    "split": dated("%Y,%m,%d").replace("date", "Year,Month,Day"),
    "repeated": LONG + LONG.splitlines()[3],
    "wide": pd.DataFrame(VALUES.T, DAYS, ["007", "Ávila"]).to_csv(index_label="date"),
    **{form: dated(form) for form in ("%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d %b %Y")},
    "zoned": dated("%Y-%m-%dT00:00:00+02:00"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_reads_alike(tmp_path, spelling):
    (data,) = read(tmp_path, SPELLINGS[spelling], units="mm").data_vars.values()
    assert_array_equal(data, VALUES)
    assert_array_equal(data.time, DAYS)
    assert list(data.station) == ["007", "Ávila"]
    assert data.quantity == "precipitation"


MISTAKES = {
    "line 5, column 'rain_mm': '1.5x' is not a number": LONG.replace(",1.5\n", ",1.5x\n"),
    "line 5: 4 cells": LONG.replace(",1.5\n", ",1,5\n"),
    "line 4, column 'date'": LONG.replace("01-03", "02-30"),
    "two values in one time step.*line 2.*line 42": LONG + "007,2001-01-01,3\n",
    "day first or month first": "date,rain_mm\n01/02/2001,1\n02/02/2001,2\n",
    "missing-value code": LONG.replace(",1.5\n", ",999.9\n"),
    "units are not stated": LONG.replace("rain_mm", "rain"),
    "cannot tell what is measured": LONG.replace("rain_mm", "value_m"),
    "empty": "",
    "line 22: the file's encoding": LONG.replace("Ávila", "Київ").encode("cp1251"),
    "cannot be read": gzip.compress(LONG.encode())[:-20],
    "exceed the limit": "time,hs_m\n2001-01-01T00:00,1\n2001-01-01T00:00:01,1\n2901-01-01T00:00,1",
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_name_the_file_and_the_place(tmp_path, message):
    with pytest.raises(InputError, match=message) as error:
        read(tmp_path, MISTAKES[message])
    assert "rain.csv" in str(error.value)


def test_impossible_values_are_missing_and_reported(tmp_path):
    observations = read(tmp_path, LONG.replace(",1.5\n", ",-9999\n"))
    assert np.isnan(observations.rain_mm[0, 3])
    assert "-9999" in observations.notes[0]


def test_the_store_round_trips_and_never_replaces_other_data(tmp_path, cli):
    expected, store = read(tmp_path, LONG), tmp_path / "observations.zarr"
    for _ in range(2):
        assert cli("ingest", tmp_path / "rain.csv", "-o", store)[0] == 0
    assert xr.open_zarr(store).evgrid_format_version == 1
    assert_array_equal(load_observations(Observations(path=str(store))).rain_mm, expected.rain_mm)
    assert cli("ingest", store, "-o", store)[0] == 2
    assert cli("ingest", store, "-o", tmp_path / "rain.csv")[0] == 2
    assert (tmp_path / "rain.csv").read_text() == LONG
