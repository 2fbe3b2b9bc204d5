"""Try each published layout as a newcomer would, adding the flags that a refusal suggests."""

import re

import published
import pytest
from numpy.testing import assert_allclose
from published import DAYS, HOURS
from reading import load, write

# Each layout, its truth, and how many refusals lead to it.
LAYOUTS = [
    ("environment_canada", DAYS, 1),
    ("met_eireann", HOURS, 1),
    ("inmet", HOURS, 1),
    ("meteoswiss", HOURS, 2),
    ("campbell_toa5", HOURS, 1),
    ("hobo_tips", HOURS, 3),
    ("midas_open", DAYS, 0),
    ("nasa_power", DAYS, 1),
    ("open_meteo", HOURS, 1),
    ("knmi_hourly", HOURS, 1),
    ("meteo_france_hourly", HOURS, 2),
    ("imgw", DAYS[DAYS > 0], 2),
    ("environment_agency", DAYS, 1),
    ("earth_engine", DAYS, 1),
    ("unix_times", HOURS, 2),
    ("ehyd", DAYS, 2),
]


@pytest.mark.parametrize(("name", "truth", "refusals"), LAYOUTS, ids=[row[0] for row in LAYOUTS])
def test_following_the_messages_gives_the_true_rain(cli, tmp_path, name, truth, refusals):
    path, store = write(tmp_path / "gauge.csv", getattr(published, name)()), tmp_path / "x.zarr"
    flags = []
    for _ in range(refusals):
        code, _, said = cli("ingest", path, "-o", store, *flags)
        assert code == 2
        suggested = re.findall(r"(--[a-z-]+) ('[^']+'|[\w,]+)", " ".join(said.split()))
        flags += [word.strip("'") for pair in suggested for word in pair]
    code, _, said = cli("ingest", path, "-o", store, *flags)
    assert code == 0, said
    (found,) = load(store).dropna("time")
    if name == "hobo_tips":  # the record runs from the first tip to the last
        found, truth = found[found > 0], truth[truth > 0]
    assert_allclose(found, truth, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "position"),
    [
        ("met_eireann", (-6.241, 53.428)),
        ("inmet", (-47.9258, -15.7894)),
        ("nasa_power", (-3.7, 40.4)),
    ],
)
def test_a_position_in_the_title_places_the_gauge(tmp_path, name, position):
    data = load(write(tmp_path / "gauge.csv", getattr(published, name)()), quantity="precipitation")
    assert_allclose((data.lon.item(), data.lat.item()), position, atol=1e-4)
