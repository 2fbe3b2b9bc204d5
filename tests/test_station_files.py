"""Station tables in every form, station NetCDF, and studies from other editors."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Transformer
from reading import DAYS, IDS, LONG, VALUES, load, read, write
from simulated import cube, save

from evgrid import InputError
from evgrid.study_files import load_study

LON, LAT = [-1.41, -4.68], [41.11444444, 40.66]
X, Y = Transformer.from_crs(4326, 25830, always_xy=True).transform(LON, LAT)
TABLE = pd.DataFrame({"station": IDS, "lon": LON, "lat": LAT, "name": ["@home", "Peña, <b>"]})
PLAIN = TABLE.to_csv(index=False)
POINTS = gpd.GeoDataFrame(TABLE[["station", "name"]], geometry=gpd.points_from_xy(X, Y), crs=25830)
PROJECTED = TABLE.drop(columns=["lon", "lat"]).assign(X=X, Y=Y).to_csv(index=False)
FORMS = {
    "plain.csv": lambda path: write(path, PLAIN),
    "excel.csv": lambda path: TABLE.to_csv(
        path, sep=";", decimal=",", encoding="cp1252", index=False
    ),
    "unicode.txt": lambda path: TABLE.to_csv(path, sep="\t", encoding="utf-16", index=False),
    "titled.csv": lambda path: write(path, f"List of stations\n\n{PLAIN}\nSource: simulated\n"),
    "spanish.csv": lambda path: write(
        path, PLAIN.replace("station,lon,lat,name", "Código,Longitud,Latitud,Nombre")
    ),
    "dms.csv": lambda path: TABLE.assign(
        lon=["1°24'36\"W", "4 40 48 O"], lat=["410652N", "N 40° 39.6'"]
    ).to_csv(path, index=False),
    "units.csv": lambda path: write(path, PLAIN.replace("name\n", "name\n,deg,deg,\n")),
    "sides.csv": lambda path: TABLE.assign(lon=-TABLE.lon, EW="W", lat_dir="N").to_csv(path),
    "projected.csv": lambda path: write(path, PROJECTED),
    "book.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "table.parquet": TABLE.to_parquet,
    "points.gpkg": POINTS.to_file,
    "points.shp": POINTS.to_file,
    "points.geojson": POINTS.to_crs(4326).to_file,
}


@pytest.mark.parametrize("name", FORMS)
def test_every_station_table_reads_alike(tmp_path, name):
    FORMS[name](tmp_path / name)
    data = read(tmp_path, LONG, stations=tmp_path / name, stations_crs="EPSG:25830")
    assert_allclose([data.lon, data.lat], [LON, LAT], atol=1e-7)
    assert list(data["name"]) == list(TABLE.name)


MISTAKES = {
    "line 2, column 'X'.*stations_crs": PROJECTED,
    "leading zeros": PLAIN.replace("007", "7"),
    "lines 2 and 4.*two positions": PLAIN + "007,5,5,x\n",
    "line 3, column 'lat'": PLAIN.replace("40.66", "40.66.1"),
    "line 2, column 'lon'": PLAIN.replace("-1.41", "1.41-"),
    "add `lon` and `lat`": "station,name\n007,x\n",
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_in_a_station_table(tmp_path, message):
    with pytest.raises(InputError, match=f"places.csv.*{message}"):
        read(tmp_path, LONG, stations=write(tmp_path / "places.csv", MISTAKES[message]))


def netcdf_layouts():
    rain = {"standard_name": "precipitation_flux", "units": "kg m-2 s-1"}
    about = xr.Dataset(
        {
            "code": ("n", IDS, {"cf_role": "timeseries_id"}),
            "x": ("n", LON, {"standard_name": "longitude"}),
            "y": ("n", LAT, {"standard_name": "latitude"}),
        }
    )
    flux, times = VALUES / 86400, np.tile(DAYS, (2, 1))
    ragged = about.assign(pr=("obs", flux.ravel(), rain), time=("obs", times.ravel()))
    padding = ((0, 0), (0, 3))
    return {
        "shared": about.assign(pr=(("time", "n"), flux.T, rain), time=DAYS),
        "padded": about.assign(
            pr=(("n", "obs"), np.pad(flux, padding, constant_values=np.nan), rain),
            time=(("n", "obs"), np.pad(times, padding, constant_values=np.datetime64("NaT"))),
        ),
        "contiguous": ragged.assign(size=("n", [20, 20], {"sample_dimension": "obs"})),
        "indexed": ragged.assign(of=("obs", np.repeat([0, 1], 20), {"instance_dimension": "n"})),
    }


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("layout", netcdf_layouts())
def test_station_netcdf(tmp_path, layout, form):
    time = {"dtype": "float64", "units": "days since 2000-01-01"}
    netcdf_layouts()[layout].to_netcdf(tmp_path / "a.nc", format=form, encoding={"time": time})
    data = load(tmp_path / "a.nc")
    assert_array_equal(data, VALUES)
    assert_array_equal(data.time, DAYS)
    assert (list(data.station), data.units) == (IDS, "mm")
    assert_allclose([data.lon, data.lat], [LON, LAT], atol=1e-6)


def test_a_garbled_time_is_named(tmp_path):
    days = np.where(np.arange(40) == 7, 1e30, np.arange(40) % 20)
    time = ("obs", days, {"units": "days since 2001-01-01"})
    netcdf_layouts()["indexed"].assign(time=time).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(InputError, match=r"a\.nc: it cannot be read"):
        load(tmp_path / "a.nc")


def test_a_file_of_one_station_each(tmp_path):
    for i in range(2):
        netcdf_layouts()["shared"].isel(n=i).to_netcdf(tmp_path / f"{i}.nc")
    assert_array_equal(load(tmp_path, variable="precipitation"), VALUES)


STUDY = "name: Año\nobservations:\n  path: data\\rain.csv\n  units: mm\nreturn_periods: [10, 100]\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_study_from_a_windows_editor(tmp_path, encoding):
    records = write(tmp_path / "data/rain.csv", LONG)
    study = load_study(write(tmp_path / "s.yaml", STUDY.replace("\n", "\r\n").encode(encoding)))
    assert (study.name, study.observations.path, study.return_periods) == (
        "Año",
        str(records),
        [10, 100],
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STUDY.replace("  units", "\tunits"), "line 4.*Indent with spaces"),
        (STUDY.replace("data\\rain.csv", '"C:\\Users\\rain.csv"'), "line 3.*single quotes"),
        ("name: " + "[" * 5000, "nested over"),
        (STUDY.replace("units: mm", "encoding: klingon"), "line 4.*an encoding such as"),
    ],
)
def test_a_study_that_cannot_be_read_says_why(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_study(write(tmp_path / "s.yaml", text))


@pytest.mark.parametrize("table", ["points.gpkg", "book.xlsx"])
def test_init_sorts_a_folder_of_mixed_files(tmp_path, cli, table):
    write(tmp_path / "data/rain.txt", LONG)
    write(tmp_path / "data/notes.txt", "From the archive")
    FORMS[table](tmp_path / "data" / table)
    POINTS.buffer(2e5).to_file(tmp_path / "data/border.geojson")
    assert cli("init", tmp_path / "data", "-o", tmp_path / "s.yaml")[0] == 0
    study = load_study(tmp_path / "s.yaml")
    assert study.grid.boundary.endswith("border.geojson")
    assert_allclose(load(*study.observations.paths, stations=study.observations.stations).lon, LON)


@pytest.mark.parametrize("name", ["rain.zarr", "rain.nc"])
def test_init_finds_a_cube_in_a_folder(tmp_path, cli, name):
    POINTS.buffer(6e5).to_file(tmp_path / "border.geojson")
    path = save(cube(years=2), tmp_path / name)
    assert cli("init", tmp_path, "-o", tmp_path / "s.yaml")[0] == 0
    study = load_study(tmp_path / "s.yaml")
    assert (study.observations.paths, bool(study.grid.boundary)) == ([str(path)], True)
