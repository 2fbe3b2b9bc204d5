"""Tables in agencies' and users' layouts that are easily misread, with their right values."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from reading import load, peak

import evgrid
from evgrid import InputError

MM, INCHES = {"units": "mm"}, {"units": "in"}
DRY = INCHES | {"absent": "dry"}
TIDE = {"units": "mm", "quantity": "sea_level", "missing": [-32767]}
# The file and its settings; then the count of values, the stations, and the largest with its time.
CASES = [
    ("tenths-in-preamble.txt", {"variable": "RD"}, 546, 1, 28.9, "2001-09-09"),
    ("tenths-in-preamble.txt", MM | {"variable": "RD"}, 546, 1, 28.9, "2001-09-09"),
    ("sheet-per-variable.xlsx", MM | {"variable": "PRECIPITACION"}, 730, 1, 35.7, "2002-10-24"),
    ("sheet-per-variable.xlsx", MM, 730, 1, 35.7, "2002-10-24"),
    (
        "buoy-column-per-variable.csv",
        {"units": "m", "quantity": "wave_height"},
        300,
        1,
        2.09,
        "2021-03-11T01:00",
    ),
    ("column-per-duration.csv", MM | {"variable": "60"}, 30, 1, 132.4, "2011-01-01"),
    ("column-per-duration.csv", MM | {"variable": "1440"}, 30, 1, 447.4, "1996-01-01"),
    ("hidroweb-day-first.csv", MM | {"date_format": "%d/%m/%Y"}, 730, 1, 67.9, "2002-10-10"),
    ("hidroweb-two-levels.csv", MM, 730, 1, 67.9, "2002-10-10"),
    (
        "several-day-total.csv",
        {"variable": "Rainfall amount (millimetres)"},
        361,
        1,
        29.1,
        "2001-08-27",
    ),
    ("knmi-trace-minus-one.txt", {"variable": "RH", "units": "0.1 mm"}, 365, 1, 31.8, "2001-10-17"),
    ("ditto-marks.csv", {}, 210, 3, 40.8, "2001-01-25"),
    ("row-number.csv", MM, 90, 3, 113.9, "1989-01-01"),
    ("hourly-wet-hours-only.csv", INCHES, 252, 1, 1.5, "2003-01-08T17:00"),
    ("dwd-daily.txt", MM | {"variable": "RS"}, 199, 1, 36.6, "2001-04-21"),
    (
        "tide-no-header.csv",
        TIDE | {"columns": "year,month,day,hour,level"},
        236,
        1,
        1783,
        "2010-01-08T21:00",
    ),
    ("num-poste.csv", MM | {"variable": "RR"}, 240, 2, 18.9, "2022-01-22"),
    (
        "hourly-position-rounded.csv",
        INCHES | {"missing": [999.99]},
        169,
        1,
        1.4,
        "2006-07-26T17:00",
    ),
    ("extra-rows-when-raining.csv", INCHES, 288, 1, 0.57, "2020-06-02T14:15"),
    ("minute-of-day.csv", INCHES, 288, 1, 0.33, "2020-05-03T14:30"),
    ("one-day-in-six.csv", {"variable": "PM2.5", "quantity": "pm25"}, 362, 3, 31.4, "2022-02-14"),
    ("smhi-daily.csv", {}, 150, 1, 23.3, "2006-02-14"),
    (
        "separator-rows-at-end.csv",
        {"variable": "CO(GT)", "units": "mg/m3"},
        118,
        1,
        7.4,
        "2004-03-15T12:00",
    ),
    ("aemet-opendata.json", {}, 28, 1, 28.4, "2020-01-28"),
    ("rama-valor.csv", {"variable": "co"}, 144, 2, 3, "2024-01-02T03:00"),
    ("ndbc-conflicting-day.txt", {}, 120, 1, 1.99, "1996-07-03T23:00"),
    ("ndbc-baro.txt", {"variable": "air_pressure"}, 120, 1, 1015, "1996-07-01"),
    (
        "../reports/row-of-formats.txt",
        INCHES | {"timezone": "America/New_York"},
        200,
        1,
        0.43,
        "2019-11-03T19:30",
    ),
    ("../reports/row-of-formats.txt", INCHES, 200, 1, 0.43, "2019-11-03T19:30"),
    ("../faults/id-accent.xlsx", {}, 42, 3, 123.4, "2001-01-10"),
    ("../faults/id-case.csv", {}, 120, 3, 86.2, "1991-01-01"),
]


@pytest.fixture
def cases(shared):
    return shared / "cases"


@pytest.mark.parametrize(("name", "settings", "count", "stations", "largest", "when"), CASES)
def test_a_case_has_its_right_values(cases, name, settings, count, stations, largest, when):
    data = load(cases / "stations" / name, **settings)
    assert (int(data.count()), data.sizes["station"]) == (count, stations)
    assert peak(data)[::2] == (largest, when)


@pytest.mark.parametrize(
    ("name", "flags", "wrote"),
    [
        ("tip-log.csv", "--units in", "the largest 0.19 (tip-log, 2008-01-12 14:00)"),
        ("tide-no-header.csv", "--units mm --quantity sea_level --missing -32767", "236 values"),
        ("dwd-daily.txt", "--units mm", "the largest 36.6 (99001, 2001-04-21)"),
        ("knmi-trace-minus-one.txt", "--units '0.1 mm'", "the largest 31.8 (991, 2001-10-17)"),
        ("column-per-duration.csv", "--units mm", "the largest 447.4 (900120, 1996)"),
        ("buoy-column-per-variable.csv", "--units m", "the largest 2.09"),
    ],
)
def test_the_flags_that_a_refusal_suggests_cure_it(cli, cases, tmp_path, name, flags, wrote):
    command = ["ingest", cases / "stations" / name, "-o", tmp_path / "x.zarr", *shlex.split(flags)]
    code, _, said = cli(*command)
    assert code == 2
    assert not (tmp_path / "x.zarr").exists()
    suggested = re.findall(r"(--[a-z-]+) ('[^']+'|[\w,]+)", " ".join(said.split()))
    code, _, said = cli(*command, *(word.strip("'") for pair in suggested for word in pair))
    assert code == 0
    assert wrote in " ".join(said.split())


def test_every_tip_is_counted(cases):
    path = cases / "stations" / "tip-log.csv"
    for step, largest in [("1h", (0.19, "2008-01-12T14:00")), ("1d", (0.25, "2005-05-11"))]:
        data = load(path, **DRY, step=step)
        assert float(data.sum()) == pytest.approx(7.59)
        assert peak(data)[::2] == largest


def test_a_log_of_wet_hours_gives_its_yearly_maxima_once_absent_means_dry(cases, tmp_path):
    path = cases / "stations" / "hourly-wet-hours-only.csv"
    assert "--absent dry" in load(path, **INCHES).notes
    study = {"observations": {"path": path} | INCHES, "model": {"kind": "site"}}
    with pytest.raises(InputError, match="absent: dry"):
        evgrid.run(study, tmp_path)
    study["observations"] |= DRY
    maxima = evgrid.run(study, tmp_path).events()["value"]
    assert maxima.tolist() == [1.0, 0.5, 1.5, 0.5, 1.1, 1.1, 0.9, 1.3, 0.7, 1.0, 0.8, 1.0]


@pytest.mark.parametrize(
    ("name", "settings", "warning"),
    [
        ("stations/several-day-total.csv", {}, "several days, set aside: 1, the largest 118.4"),
        ("stations/ndbc-conflicting-day.txt", {}, "the larger was kept: 24"),
        ("faults/id-case.csv", {}, "'G01' and 'g01'"),
        ("faults/year-typo.csv", MM, "Over 50 years from the rest"),
    ],
)
def test_what_was_set_aside_or_joined_is_said(cases, name, settings, warning):
    assert warning in load(cases / name, **settings).notes


def test_spains_totals_of_several_days_are_not_one_days(shared):
    path = shared / "data" / "spain" / "daily.csv.gz"
    rows = pd.read_csv(path, dtype={"station": str, "flag": str}, parse_dates=["date"])
    rows = rows[rows.precip_mm.notna() | (rows.flag == "Acum")]
    totals = rows[(rows.groupby("station").flag.shift() == "Acum") & rows.precip_mm.notna()]
    data = load(path)
    found = data.sel(station=xr.DataArray(totals.station), time=xr.DataArray(totals.date))
    assert len(totals) > 100
    assert np.isnan(found).all()
    assert int(data.count()) == rows.precip_mm.count() - len(totals)


@pytest.mark.parametrize("name", ["water-year-dates", "water-year-labels"])
def test_maxima_of_water_years(cases, tmp_path, no_pictures, name):
    sites = evgrid.run(cases / "reports" / f"{name}.yaml", tmp_path).sites
    assert sites["n"].item() == 40
    assert sites["return_level"].item() == pytest.approx(141.88, abs=0.02)


def test_gauges_on_both_sides_of_the_date_line_are_not_doubted(cases, tmp_path, no_pictures):
    result = evgrid.run(cases / "reports" / "date-line.yaml", tmp_path)
    assert not any("position" in warning for warning in result.summary["warnings"])
    assert (result.sites["n"] > 0).all()
    assert result.query(-178.9, -16.4)["return_level"].item() == pytest.approx(159.1, rel=0.03)


def screened(cases, name, tmp_path, **settings):
    folder = cases / "faults"
    files = {"path": folder / f"{name}.csv", "stations": folder / "stations.csv"}
    study = {"observations": files | MM | settings, "model": {"kind": "site"}}
    result = evgrid.run(study, tmp_path)
    return result, " ".join(result.summary["warnings"])


def test_a_year_of_maxima_in_tenths_is_named_and_can_be_dropped(cases, tmp_path, no_pictures):
    result, warnings = screened(cases, "year-in-tenths", tmp_path, suspect="drop")
    assert "as in other units" in warnings
    assert "in 1995" in warnings
    found = pd.read_csv(tmp_path / "screening.csv")
    assert (len(found), *{*found["kind"]}, *{*found["first"]}) == (15, "units", 1995)
    assert (result.sites["n"] == 39).all()


def test_a_tenfold_maximum_is_named_and_stays_in(cases, tmp_path, no_pictures):
    result, warnings = screened(cases, "tenfold-value", tmp_path, suspect="drop")
    assert "'G05' in 2004 (669" in warnings
    assert result.events()["value"].max() == 669
    screened(cases, "clean", tmp_path)
    assert not (tmp_path / "screening.csv").exists()


def test_a_boundary_without_stations_is_warned_of(cases, tmp_path, no_pictures):
    warnings = evgrid.run(cases / "faults" / "wrong-boundary.yaml", tmp_path).summary["warnings"]
    assert any(re.search(r"No station is inside .* nearest is 3\d\d km", w) for w in warnings)


def test_mistyped_dates_are_refused_by_name(cases):
    with pytest.raises(InputError, match=r"2901-01-01T16:30:00 \(.*line 101\)"):
        load(cases / "faults" / "ten-minute-typo.csv")
    with pytest.raises(InputError, match=r"line 4.*a year, or a date such as 1991-01-01"):
        evgrid.check_study(cases / "faults" / "period-date.yaml")
