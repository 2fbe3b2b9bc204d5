"""A table gives the same readings however it was saved, or a message that names the cause."""

import bz2
import gzip
import io
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reading import DAYS, IDS, LONG, VALUES, load, read, span, write

from evgrid import InputError

FRAME = pd.read_csv(io.StringIO(LONG), dtype={"station": str}, parse_dates=["date"])
WIDE = pd.DataFrame(VALUES.T, DAYS, IDS)
STACKED = WIDE.to_csv(index_label="Código").replace(
    "Ávila\n", "Ávila\nUnidades,mm,mm\nLat,40,41\nLon,-3,-4\nAltitud,667,609\n"
)


def dated(form):
    text = LONG
    for day in DAYS:
        text = text.replace(f"{day:%Y-%m-%d}", day.strftime(form))
    return text


def saved(method, **options):
    method(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def workbook(**sheets):
    with pd.ExcelWriter(buffer := io.BytesIO()) as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, index=False, startrow=2)
    return buffer.getvalue()


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        entry = tarfile.TarInfo("../up.csv")
        entry.size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def european(text):
    return text.replace(",", ";").replace(".", ",").replace("\n", "\r\n")


def own(station):
    return FRAME[FRAME.station == station].drop(columns="station")


SPELLINGS = {
    "plain": LONG,
    "gzip": gzip.compress(LONG.encode()),
    "bzip2": bz2.compress(LONG.encode()),
    "tar": tarred(LONG.encode()),
    "zip": zipped(**{f"a/{i}.csv": own(i).to_csv(index=False) for i in IDS}, **{"a.pdf": "x"}),
    **{name: LONG.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp850")},
    "european": european(LONG),
    "old mac": LONG.replace("\n", "\r"),
    "spaces": LONG.replace(",", "   "),
    "titled": "Rain report, by date\n\n" + LONG.replace(",", " ,  ") + ",,\n\n",
    "footer": LONG + "Total,,390\nSource: the agency, 2002\nPrinted on Monday\n",
    "spanish": european(dated("%d de enero de %Y")).replace(
        "station;date;rain_mm", "ESTACIÓN;Fecha;Lluvia (mm)"
    ),
    "split": dated("%Y,%m,%d").replace("date", "Year,Month,Day"),
    "split spanish": dated("%Y,Ene,%d").replace("date", "Año,Mes,Día"),
    "day of year": dated("%Y,%j").replace("date", "year,doy"),
    "serial": FRAME.assign(date=np.tile(36892 + np.arange(20), 2)).to_csv(index=False),
    "other date name": LONG.replace("date", "observed on"),
    "units row": LONG.replace("rain_mm\n", "rain\n,,mm\n"),
    "units column": FRAME.rename(columns={"rain_mm": "rain"}).assign(unit="mm").to_csv(index=False),
    "tenths": FRAME.assign(rain_mm=FRAME.rain_mm * 10)
    .to_csv(index=False)
    .replace("rain_mm", "RR (0.1 mm)"),
    "a day": LONG.replace("rain_mm", "Rain (mm/day)"),
    "trace": LONG.replace(",0.0\n", ",Ip\n"),
    "repeated": LONG + LONG.splitlines()[3],
    "joined": LONG[: LONG.index("Ávila")] + "station,date,rain_mm\n" + LONG[LONG.index("Ávila") :],
    "backwards": FRAME[::-1].to_csv(index=False),
    "wide": WIDE.to_csv(index_label="date"),
    "remarks": WIDE.assign(Remarks="checked").to_csv(index_label="date"),
    "decomposed": LONG.replace("Á", "A\u0301"),
    "total column": WIDE.assign(Total=WIDE.sum(axis=1)).to_csv(index_label="date"),
    "stacked header": STACKED,
    "spanish long": FRAME.assign(Grado=50, Parametro="PRECIPITACION")
    .to_csv(index=False)
    .replace("station", "CodigoEstacion")
    .replace("rain_mm", "Valor"),
    "wide unnamed": WIDE.to_csv(),
    "wide with units": WIDE.add_suffix(" (mm)").to_csv(index_label="date"),
    "transposed": WIDE.T.to_csv(index_label="station", date_format="%Y-%m-%d"),
    **{form: dated(form) for form in ("%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d %b %Y", "%d.%m.%Y")},
    "zoned": dated("%Y-%m-%dT00:00:00+02:00"),
    "xlsx": workbook(Notes=pd.DataFrame({"About": ["Simulated"]}), Data=FRAME),
    "sheets": workbook(**{station: own(station) for station in IDS}),
    "parquet": saved(FRAME.to_parquet),
    "wide parquet": saved(WIDE.to_parquet),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_reads_alike(tmp_path, spelling):
    data = read(tmp_path, SPELLINGS[spelling], units="mm")
    assert_array_equal(data, VALUES)
    assert_array_equal(data.time, DAYS)
    assert (list(data.station), data.quantity, data.units) == (IDS, "precipitation", "mm")


YEARS = pd.Series(np.arange(731) / 10, pd.date_range("2003", "2004-12-31"))
PARTS = (
    YEARS.rename("v")
    .to_frame()
    .assign(year=YEARS.index.year, month=YEARS.index.month, day=YEARS.index.day)
)
BY_DAY = PARTS.pivot(index=["year", "month"], columns="day", values="v")
BY_MONTH = PARTS.pivot(index=["year", "day"], columns="month", values="v")
CALENDARS = {
    "days": BY_DAY.to_csv(),
    "prefixed": BY_DAY.add_prefix("D").assign(Total=1.0).fillna(-99).to_csv(),
    "months": BY_MONTH.set_axis(
        ["Ene", "Feb", "Mar", "Abr", "May", "Jun", "Jul", "Ago", "Sep", "Oct", "Nov", "Dic"], axis=1
    ).to_csv(),
}


@pytest.mark.parametrize("layout", CALENDARS)
def test_columns_may_be_days_or_months(tmp_path, layout):
    data = read(tmp_path, CALENDARS[layout], units="mm")
    assert_array_equal(data[0], YEARS)
    assert span(data) == ("2003-01-01", "2004-12-31")


def test_columns_may_be_hours_or_years(tmp_path):
    hours = pd.DataFrame(
        np.arange(48.0).reshape(2, 24), DAYS[:2], [f"H{h:02}" for h in range(1, 25)]
    )
    data = read(tmp_path, hours.to_csv(index_label="fecha"), units="ppm")
    assert_array_equal(data[0], np.arange(48))
    assert span(data) == ("2001-01-01", "2001-01-02")
    data = read(tmp_path, "station,lon,lat,1990,1991,1992\nA,1,2,30,,50\n", units="mm")
    assert_array_equal(data[0], [30, np.nan, 50])
    assert (list(data.time.dt.year), data.lat[0]) == ([1990, 1991, 1992], 2)


def test_a_variable_is_chosen_by_column_element_or_quantity(tmp_path):
    several = own("007").assign(tmax=30.0, tmin=10.0).to_csv(index=False)
    with pytest.raises(InputError, match="several columns hold numbers"):
        read(tmp_path, several, units="mm")
    data = read(tmp_path, several, variable="precipitation")
    assert (data.name, data.units, data.max()) == ("precipitation", "mm", 9.5)
    rows = FRAME.rename(columns={"rain_mm": "value"})
    stacked = pd.concat([rows.assign(element="PRCP"), rows.assign(element="TMAX", value=30)])
    with pytest.raises(InputError, match="has PRCP, TMAX"):
        read(tmp_path, stacked.to_csv(index=False), units="mm")
    for variable in ("prcp", "precipitation"):
        assert_array_equal(
            read(tmp_path, stacked.to_csv(index=False), variable=variable, units="mm"), VALUES
        )


def test_local_clock_times_become_utc(tmp_path):
    times = pd.date_range("2020-03-01", "2020-11-01", freq="h", tz="UTC")
    table = pd.DataFrame(
        {"time": times.tz_convert("Europe/Madrid"), "hs_m": np.arange(len(times)) % 97 / 10}
    )
    naive = table.assign(time=table.time.dt.tz_localize(None)).to_csv(index=False)
    for data in (
        read(tmp_path, table.to_csv(index=False)),
        read(tmp_path, naive, timezone="Europe/Madrid"),
    ):
        assert_array_equal(data.time, times.tz_localize(None))
        assert_array_equal(data[0], table.hs_m)
    standard = table.assign(time=times.tz_localize(None)).to_csv(index=False)
    with pytest.raises(InputError, match="skipped 2020-03-29T02:00"):
        read(tmp_path, standard, timezone="Europe/Madrid")


def test_an_encoding_can_be_named(tmp_path):
    data = read(tmp_path, LONG.replace("Ávila", "Київ").encode("cp1251"), encoding="cp1251")
    assert data.station[1] == "Київ"


def test_files_may_be_read_in_many_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr("evgrid.text.BLOCK_BYTES", 300)
    monkeypatch.setattr("evgrid.ingest.spool._HELD_BYTES", 100)
    text = european(YEARS.to_csv(header=["rain_mm"], index_label="date", date_format="%d/%m/%Y"))
    assert_allclose(read(tmp_path, text.encode("utf-16"))[0], YEARS)
    with pytest.raises(InputError, match="line 702, column 'rain_mm'"):
        read(tmp_path, text.replace(";70,0", ";7o"))


MISTAKES = {
    "line 5, column 'rain_mm': '1.5x' is not a number": LONG.replace(",1.5\n", ",1.5x\n"),
    "row 8, column 'rain_mm'": workbook(Data=FRAME.astype({"rain_mm": object}).replace(2.0, "?")),
    "line 5: 4 cells": LONG.replace(",1.5\n", ",1,5\n"),
    "line 4, column 'date'": LONG.replace("01-03", "02-30"),
    "line 3, column 'date'": LONG.replace("2001-01-02", ""),
    "two values in one time step.*line 2.*line 42": LONG + "007,2001-01-01,3\n",
    "day first or month first": "date,rain_mm\n01/02/2001,1\n02/02/2001,2\n",
    "four-digit year": dated("%d/%m/%y"),
    "decimal comma or a thousands": "date;co_ppb\n2001-01-01;1,250\n2001-01-02;900\n",
    "line 5, column 'rain_mm'.*missing-value code": LONG.replace(",1.5\n", ",999.9\n"),
    "units are not stated": LONG.replace("rain_mm", "rain"),
    "cannot tell what is measured": LONG.replace("rain_mm", "value_m"),
    "line 22, column 'unit'": FRAME.assign(unit=["mm"] * 20 + ["in"] * 20).to_csv(index=False),
    "line 3, column '30'.*the month lacks": "station,unit,"
    + BY_DAY.fillna(3).to_csv().replace("\n2", "\nA,mm,2").replace("5.8,3.0", "5.8,"),
    "decimal point or a thousands": "year;rain_mm\n1990;1.010\n1991;850\n",
    "scaled by ten": LONG.replace("rain_mm", "Rain x 10 (mm)"),
    "empty": "",
    "no rows": "station,date,rain_mm\n",
    "line 22: the file's encoding": LONG.replace("Ávila", "Київ").encode("cp1251"),
    "cannot be read": gzip.compress(LONG.encode())[:-20],
    "cannot be read as a workbook": zipped(**{"xl/workbook.xml": "<"}),
    "cannot be read as Parquet": saved(FRAME.to_parquet)[:-30],
    "exceed the limit": "time,hs_m\n2001-01-01T00:00,1\n2001-01-01T00:00:01,1\n2901-01-01T00:00,1",
    "levels deep": gzip.compress(gzip.compress(zipped(a=zipped(b=LONG)))),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_name_the_file_and_the_place(tmp_path, message):
    with pytest.raises(InputError, match=message) as error:
        read(tmp_path, MISTAKES[message])
    assert "rain.csv" in str(error.value)


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped(a=content)])
def test_an_archive_that_expands_too_much_is_refused(tmp_path, pack):
    with pytest.raises(InputError, match="expands past the limit"):
        read(tmp_path, pack(b"date,rain_mm\n" + b"2001-01-01,0\n" * 9_000_000))


def test_files_of_other_variables_or_units_are_not_mixed(tmp_path):
    write(tmp_path / "a.csv", LONG)
    write(tmp_path / "b.csv", LONG.replace("rain_mm", "rain_in"))
    with pytest.raises(InputError, match=r"b.csv holds 'rain_in' in in, but .*a.csv"):
        load(tmp_path)


def test_what_a_folder_s_reading_passes_over_is_said(tmp_path):
    write(tmp_path / "rain.csv", LONG)
    write(tmp_path / "sub/log.txt", "nothing here")
    write(tmp_path / "z.csv", "Code;Longitud;Latitud\n007;1,5;2\návila;3;4\n")
    data = load(tmp_path)
    assert list(data.lon) == [1.5, 3]
    assert "log.txt" in data.notes
    with pytest.raises(InputError, match=r"log.txt: found no header"):
        load(tmp_path / "rain.csv", tmp_path / "sub/log.txt")


def test_rows_above_a_wide_table_describe_its_stations(tmp_path):
    data = read(tmp_path, STACKED)
    assert (list(data.lon), list(data.elevation), data.units) == ([-3, -4], [667, 609], "mm")


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        (
            {
                "a.csv": LONG.replace("station", "Ort")
                .replace("Ávila,2001", "B,2002")
                .replace("007", "A")
            },
            "column 'Ort' tells",
        ),
        (
            {
                "a/x.csv": own("007").to_csv(),
                "b/x.csv": own("007").to_csv().replace("2001", "2002"),
            },
            "were joined",
        ),
        ({"a.csv": "Rain in inches\n" + LONG}, "says in, but it was read as mm"),
        ({"a.csv": LONG.replace("rain_mm", "Rain (mm/h)")}, "rates an hour"),
    ],
)
def test_what_may_be_misread_is_warned_of(tmp_path, files, warning):
    for name, text in files.items():
        write(tmp_path / name, text)
    assert warning in load(tmp_path, units="mm").notes


def with_notes(*notes):
    rows = LONG.splitlines()
    cells = ["note", *notes, *[""] * len(rows)]
    return "\n".join(f"{row},{note}" for row, note in zip(rows, cells, strict=False))


def test_no_quotation_mark_hides_rows(tmp_path):
    assert_array_equal(read(tmp_path, with_notes("wet", '"', '"', "", '"')), VALUES)
    assert_array_equal(read(tmp_path, with_notes('"wet,\nthen 2 dry days"')), VALUES)
    with pytest.raises(InputError, match="line 3: a quotation mark opens a cell"):
        read(tmp_path, with_notes("", '"wet', "", "", 'dry"'))


def test_remarks_among_the_rows_are_counted(tmp_path):
    assert "remarks among the rows: 2." in read(tmp_path, f"{LONG}# checked\n-----\n").history


@pytest.mark.parametrize(
    ("header", "row", "flag"),
    [
        ("year,10min,1h,24h", "{year},{a},{b},{c}", "--variable '24h'"),
        ("year,60,360,1440", "{year},{a},{b},{c}", "--variable '1440'"),
        ("year,Posterunek,mm", "{year},Wisla,{a}\n{year},Hel,{b}", "--station-column 'Posterunek'"),
        ("station,year,duration,mm", "A,{year},60,{a}\nA,{year},360,{b}", "--select 'duration=60'"),
    ],
)
def test_columns_that_are_no_stations_are_asked_about(tmp_path, header, row, flag):
    rows = [row.format(year=1980 + n, a=n + 3.5, b=2 * n + 9, c=3 * n + 20) for n in range(30)]
    with pytest.raises(InputError, match=flag):
        read(tmp_path, "\n".join([header, *rows]), units="mm")
