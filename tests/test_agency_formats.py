"""The facts that are known of real files from each agency."""

import gzip
import shutil
import zipfile

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from reading import load, peak, read, span, write

from evgrid import InputError
from evgrid.ingest.ledger import Ledger
from evgrid.ingest.placing import read_stations
from evgrid.study import Observations


@pytest.fixture
def formats(shared):
    return shared / "data/formats"


def stations(path):
    return read_stations(Observations(path="unused", stations=str(path)), Ledger())


def test_ghcn_dly(formats):
    data = load(formats / "ghcn-daily/CA006105978.dly")
    assert (data.name, data.units, span(data)) == (
        "precipitation",
        "mm",
        ("2000-10-20", "2022-10-01"),
    )
    assert data.count() == 7676 - 1
    assert "quality checks, set aside: 1," in data.notes
    assert peak(data) == (115.8, "CA006105978", "2004-09-09")


def test_ghcn_by_station(formats):
    path = formats / "ghcn-daily/USC00210146.csv.gz"
    data, rows = (
        load(path),
        [row.split(",") for row in gzip.decompress(path.read_bytes()).decode().split()],
    )
    failed = sum(row[2] == "PRCP" and row[5] != "" for row in rows)
    totals = sum(row[2] == "MDPR" for row in rows)
    assert (len(rows), data.count() + failed) == (23_340, 7733)
    assert span(data) == ("2003-08-01", "2025-01-31")
    assert peak(data) == (290.8, "USC00210146", "2007-08-19")
    assert "Traces, as zero: 748." in data.history
    assert f"Totals of several days, set aside: {totals}," in data.notes


def test_ghcn_access_files_are_in_tenths_and_orders_in_unknown_units(tmp_path):
    text = "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,PRCP,PRCP_ATTRIBUTES\n" + "".join(
        f'"USC00000001","2001-01-0{day}","44.1","-92.0","300.1","A, MN US","{value:5}","{flags}"\n'
        for day, value, flags in ((1, 123, ",,7,0700"), (2, 0, "T,,7"), (3, 9000, ",X,7"))
    )
    data = read(tmp_path, text)
    assert_array_equal(data[0], [12.3, 0, np.nan])
    assert (data.lat[0], data.elevation[0]) == (44.1, 300.1)
    with pytest.raises(InputError, match="units are not stated"):
        read(tmp_path, text.replace("  123", "0.48"), variable="PRCP")


def test_ghcn_station_list(formats):
    table = stations(formats / "ghcn-daily/ghcnd-stations-excerpt.txt")
    ottawa = table.loc["CA006105978", ["lat", "lon", "elevation", "state", "wmo"]]
    assert list(ottawa) == [45.3833, -75.7167, 79.0, "ON", "71063"]
    assert (len(table), table.elevation["AJ000037679"]) == (13, -26)
    assert table.name.str.contains(",").sum() == 1


def test_a_ghcn_folder_is_placed_by_its_list(formats):
    data = load(formats / "ghcn-daily", variable="precipitation")
    assert list(data.station) == ["CA006105978", "USC00210146"]
    assert data.lat[0] == 45.3833


@pytest.mark.parametrize(
    ("name", "rows", "count", "top"),
    [
        ("42040h1995.txt", 648, 648, (4.0, "42040", "1995-12-10T05:00")),
        ("44005h2005.txt", 5076, 5057, (7.74, "44005", "2005-01-23T19:00")),
        ("46097h201908qc.txt", 4464, 744, (3.31, "46097", "2019-08-21T16:10")),
    ],
)
def test_ndbc(formats, name, rows, count, top):
    data = load(formats / "ndbc" / name, variable="wave_height")
    assert (data.name, data.units, data.count(), peak(data)) == ("wave_height", "m", count, top)
    wind = load(formats / "ndbc" / name, variable="wind_speed")
    assert wind.units == "m s-1"
    assert 0.95 * rows < wind.count() <= rows
    assert wind.max() < 30


def test_ndbc_headers_share_a_store(formats):
    data = load(formats / "ndbc")
    assert list(data.count("time")) == [648, 5057, 744]
    assert str(data.time.values[0]) == "1995-12-04T22:00:00"
    wind = load(formats / "ndbc", variable="wind_speed")
    assert "between the steps of 1 h" in wind.notes


def test_smn_2020(formats):
    data = load(path := formats / "smn-conagua/25173-excerpt.txt")
    assert (data.count(), span(data)) == (48, ("2003-09-12", "2004-10-29"))
    assert (data.lat.item(), data.lon.item(), data["name"].item()) == (24.658, -107.842, "ALTATA")
    assert_allclose(data.sum(), 236.0)
    assert peak(data) == (128.6, "25173", "2004-10-25")
    assert load(path, variable="EVAP").count() == 48 - 29


def test_smn_2026(formats):
    data = load(path := formats / "smn-conagua/dia01001-excerpt.txt")
    assert (data.count(), data.max(), span(data)[0]) == (15, 0, "1878-01-01")
    assert (data.lat.item(), data.elevation.item()) == (21.85027778, 1890.8)
    heat = load(path, variable="tmax")
    assert (heat[0, 0], heat.count(), heat.units) == (20.2, 5, "degC")


def test_rama_workbook(formats):
    data = load(formats / "rama/2022CO.xls")
    assert (data.name, data.units, data.shape) == ("co", "ppm", (32, 1416))
    assert (data.count(), data.isnull().sum(), data.isnull().all("time").sum()) == (
        29_855,
        15_457,
        5,
    )
    assert peak(data) == (4.49, "SAC", "2022-01-05T08:00")
    assert not data.notes


def test_rama_long(formats):
    data = load(path := formats / "rama/promedios_2019_so2.csv")
    assert (data.name, data.units, data.shape, data.count()) == ("so2", "ppm", (32, 365), 9112)
    assert data.max() == 0.044
    assert list(data.station[data.sel(time="2019-12-19") == 0.044]) == ["TLI", "VIF"]
    assert "daily means" in data.notes
    with pytest.raises(InputError, match=r"holds no 'co'"):
        load(path, variable="co")


def test_rama_hourly_long(tmp_path):
    rows = [
        f"01/02/2019 {h:02}:00,MER,{p}" for h in range(1, 25) for p in (f"CO,{h / 10},15", "O3,,1")
    ]
    text = "\r\n".join(["city: MEX", 'date,"id_station",id_parameter,value,unit', *rows])
    data = read(tmp_path, text, variable="co")
    assert span(data) == ("2019-02-01", "2019-02-01")
    assert_array_equal(data[0], np.arange(1, 25) / 10)
    with pytest.raises(InputError, match="holds CO, O3"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("station", "rows", "missing", "ends", "top"),
    [
        (162, 40_694, 30, ("1905-12-01", "2017-04-30"), (63.9, "162", "2013-10-13")),
        (2209, 27_180, 20, ("1949-10-01", "2024-02-29"), (147.6, "2209", "2008-05-29")),
    ],
)
def test_ecad(formats, station, rows, missing, ends, top):
    data = load(formats / f"ecad/RR_STAID{station:06}.txt.gz")
    assert (data.size, data.isnull().sum(), span(data), peak(data)) == (rows, missing, ends, top)


def test_ecad_as_it_is_downloaded(formats, tmp_path):
    text = gzip.decompress((formats / "ecad/RR_STAID002209.txt.gz").read_bytes()).decode()
    with zipfile.ZipFile(tmp_path / "ECA_blend_rr.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(
            "RR_STAID002209.txt", text.replace("19491001,  148,    0", "19491001,  148,    1")
        )
        archive.writestr(
            "sources.txt", "STAID, SOUID,SOUNAME,CN,LAT,LON\n1,1,A,SE,+1:00:00,+1:00:00"
        )
        archive.writestr(
            "stations.txt",
            "07-46 STANAME: Station name\n52-60 LAT    : Latitude (+: North, -: South)\n\n"
            "STAID,STANAME ,CN,      LAT,       LON,HGHT\n\n"
            " 2209,AJACCIO ,FR,+41:55:05,+008:47:34,   5\n",
        )
    data = load(tmp_path / "ECA_blend_rr.zip")
    assert_allclose([data.lon[0], data.lat[0], data.elevation[0]], [8.792778, 41.918056, 5])
    assert np.isnan(data[0, 0])
    assert "set aside: 1, the largest 14.8" in data.notes


def test_aemet_daily(formats):
    data = load(formats / "aemet/daily_9381I.CSV.gz", stations=formats / "aemet/maestro.csv")
    assert (data.count(), span(data)) == (6538 - 796, ("1992-08-01", "2012-05-31"))
    assert peak(data) == (69.2, "9381I", "1996-07-26")
    assert "Traces, as zero: 132." in data.history
    assert (data["name"].item(), data.elevation.item()) == ("CALAMOCHA", 890)


def test_aemet_sets_aside_the_total_after_acum(formats, tmp_path):
    lines = gzip.decompress((formats / "aemet/daily_9381I.CSV.gz").read_bytes()).splitlines(True)
    data = read(tmp_path, b"".join(lines[:9]).replace(b";4,8;", b";Acum;"))
    assert list(data[0, :3].isnull()) == [True, True, False]
    assert "several days, set aside: 1, the largest 2." in data.notes


def test_aemet_monthly(formats):
    data = load(formats / "aemet/monthly_9898.CSV.gz")
    assert (span(data), peak(data)) == (("1943-03-01", "2012-09-01"), (236.4, "9898", "1974-03-01"))
    assert 800 < data.count() <= 821
    assert "Traces, as zero: 8." in data.history
    assert "one value a month" in data.notes
    with pytest.raises(InputError, match="different durations"):
        load(formats / "aemet")


def test_aemet_station_list(formats):
    table = stations(formats / "aemet/maestro.csv")
    assert len(table) == 114
    assert_allclose(
        list(table.loc["9390", ["lat", "lon", "elevation"]]), [41.11444, -1.41, 779], 1e-6
    )
    assert table.name["1387"] == "A CORUÑA"


def test_cpt(formats):
    data = load(formats / "cpt/GHCN_Jun_cptv10.tsv")
    assert (data.units, data.shape, data.isnull().sum()) == ("mm", (59, 36), 76)
    assert peak(data)[:2] == (421.64, "300085")
    assert peak(data)[2].startswith("1972")
    assert (data.lon[0], data.lat[0], "elevation" in data.coords) == (-73.8, 42.75, False)
    assert "not of a day" in data.notes


def test_rclimdex(formats):
    data = load(formats / "rclimdex/sydney_observatory_hill_1936-2015.txt.gz")
    assert (data.size, data.isnull().sum(), peak(data)[::2]) == (29_220, 7, (327.6, "1986-08-06"))


def test_era5(formats, tmp_path, cli):
    assert cli("ingest", formats / "era5", "--variable", "swh", "-o", tmp_path / "o.zarr")[0] == 0
    waves = xr.open_zarr(tmp_path / "o.zarr").swh
    assert waves.shape == (3648, 3, 3)
    y, x = waves.dims[1:]
    assert waves.sel({y: 11.05}, method="nearest").isnull().all()
    assert_allclose(
        waves.sel({y: 12.05, x: -74.1, "time": "2020-01-01"}, method="nearest"), 1.4288, 1e-4
    )


def test_formats_share_a_store_whatever_their_names(formats, tmp_path, cli):
    kinds = ["ghcn-daily/CA*", "ecad/*162*", "aemet/daily*", "smn-conagua/2*", "ndbc/42*"]
    for number, pattern in enumerate(kinds):
        shutil.copy(next(formats.glob(pattern)), write(tmp_path / f"in/{number}.dat", ""))
    write(tmp_path / "in/notes.txt", "Downloaded on Monday")
    code, _, said = cli(
        "ingest", tmp_path / "in", "--variable", "precipitation", "-o", tmp_path / "o"
    )
    assert code == 0
    assert all(word in said for word in ("4.dat", "notes.txt", "ECA&D (1)", "No position is known"))
    store = xr.open_zarr(tmp_path / "o")
    assert list(store.precipitation.max("time")) == [63.9, 128.6, 69.2, 115.8]
    assert list(store.lat.notnull()) == [False, True, False, False]


def test_an_agency_s_units_cannot_be_overridden(formats):
    with pytest.raises(InputError, match="stored in mm, not in"):
        load(formats / "ghcn-daily/CA006105978.dly", units="in")
