"""Generated tables round-trip, and damaged files give a result or a message, never a crash."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from reading import network_of, read, write
from test_tables import CALENDARS, SPELLINGS

from evgrid import InputError
from evgrid.ingest.coordinates import angle
from evgrid.ingest.screening.review import Review


@given(
    ids=st.lists(
        st.from_regex(r"[0-9][0-9A-Zñé=]{4,8}", fullmatch=True), min_size=2, max_size=4, unique=True
    ),
    start=st.dates(pd.Timestamp("1800").date(), pd.Timestamp("2100").date()),
    form=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d-%b-%Y", "%B %d, %Y"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|.", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    wide=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_generated_tables_round_trip(
    tmp_path_factory, ids, start, form, marks, encoding, wide, seed
):
    random, days = np.random.default_rng(seed), pd.date_range(start, periods=40)
    values = np.where(
        random.random((40, len(ids))) < 0.2, np.nan, random.gamma(1, 9, (40, len(ids))).round(2)
    )
    table = pd.DataFrame(values, pd.Index(days, name="date"), sorted(ids))
    if not wide:
        table = table.melt(var_name="station", value_name="rain", ignore_index=False)
        table = table.sample(frac=1, random_state=seed)
    text = table.to_csv(sep=marks[0], decimal=marks[1], date_format=form)
    stated = {"encoding": encoding} if encoding == "cp1252" else {}
    data = read(tmp_path_factory.mktemp("t"), text.encode(encoding), units="mm", **stated)
    assert_array_equal(data.T, values)
    assert_array_equal(data.time, days)
    assert list(data.station) == sorted(ids)


@given(
    st.integers(-179 * 3600, 179 * 3600),
    st.sampled_from(["{}°{}'{}\"{}", "{:03}{:02}{:02}{}", "{} {} {} {}"]),
)
def test_degrees_minutes_and_seconds(seconds, form):
    parts = (abs(seconds) // 3600, abs(seconds) // 60 % 60, abs(seconds) % 60, "EW"[seconds < 0])
    assert angle(form.format(*parts), "lon") == pytest.approx(seconds / 3600)


INSERTS = [
    b"",
    b'"',
    b",",
    b";",
    b"\t",
    b" ",
    b"\n",
    b"\0",
    b"\xff",
    b"-",
    b"9" * 25,
    b"1e999",
    b":",
    b"x",
    b"#",
    b"0",
    "²".encode(),
]
DAMAGE = st.lists(
    st.tuples(
        st.floats(0, 1), st.sampled_from([0, 0, 1, 1, 3, 12, 300, 10**6]), st.sampled_from(INSERTS)
    ),
    min_size=1,
    max_size=3,
)


def survives(folder, name, content, damage, **settings):
    for where, cut, insert in damage:
        at = int(where**2 * len(content))  # most often in the header
        content = content[:at] + insert + content[at + cut :]
    path = write(folder / name, content)
    try:
        network = network_of(path, **settings)
    except InputError as error:
        return name in str(error)
    values = network.rows(0, len(network.ids))
    return bool(Review.of(network).account()) and not np.isinf(values).any()


@pytest.mark.parametrize(
    "pattern",
    [
        *(
            "ghcn-daily/CA*",
            "ghcn-daily/US*",
            "ghcn-daily/ghcnd*",
            "ndbc/42*",
            "ndbc/46*",
            "ecad/*162*",
        ),
        *("smn-conagua/2*", "smn-conagua/d*", "rama/prom*", "aemet/daily*", "aemet/monthly*"),
        *("aemet/maestro.csv", "cpt/*", "rclimdex/*"),
    ],
)
@given(damage=DAMAGE)
def test_damaged_agency_files(shared, tmp_path_factory, pattern, damage):
    (path,) = (shared / "data/formats").glob(pattern)
    content = path.read_bytes()
    lines = (gzip.decompress(content) if path.suffix == ".gz" else content).splitlines(True)
    lines = [line for line in lines if b"PRCP" in line][:6] if path.suffix == ".dly" else lines[:60]
    assert survives(tmp_path_factory.mktemp("d"), path.name, b"".join(lines), damage)


TABLES = SPELLINGS | CALENDARS


@settings(max_examples=400)
@given(name=st.sampled_from(list(TABLES)), damage=DAMAGE)
def test_damaged_tables(tmp_path_factory, name, damage):
    content = TABLES[name].encode() if isinstance(TABLES[name], str) else TABLES[name]
    assert survives(tmp_path_factory.mktemp("d"), "rain.csv", content, damage, units="mm")
