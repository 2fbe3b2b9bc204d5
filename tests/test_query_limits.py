"""Answers at the edges: very common values, a pair's second station, and tangled polygons."""

import numpy as np
import pandas as pd
import pytest
import shapely
import yaml
from scipy.stats import genextreme
from serving import MAP, in_process

import evgrid


@pytest.mark.parametrize("block", ["7d", "1mo"])
def test_a_value_that_comes_many_times_a_year_has_its_period(tmp_path, no_pictures, block):
    days = pd.date_range("2000", "2019-12-31", name="date")
    values = pd.Series(np.random.default_rng(0).gamma(9, 0.3, len(days)).round(3), days, name="A")
    places = pd.DataFrame({"station": ["A"], "lon": [10.0], "lat": [45.0]})
    observations = {"data": values.to_frame(), "stations": places, "units": "ppm"}
    study = {"observations": observations, "events": {"kind": "maxima", "block": block}}
    result = evgrid.run(study | {"model": {"kind": "site"}, "convention": "recurrence"}, tmp_path)
    site = result.sites.isel(site=0)
    law = genextreme(-site["shape"].item(), site["location"].item(), site["scale"].item())
    blocks = 365.25 / 7 if block == "7d" else 12
    for chance in (0.001, 0.05, 0.5):
        found = result.query(10, 45, law.ppf(chance)).iloc[0]
        assert found.return_period == pytest.approx(1 / (-blocks * np.log(chance)), rel=0.02)
        assert 0 < found.lower < found.return_period < found.upper
    never = result.query(10, 45, -50).iloc[0]
    assert np.isnan(never.return_period) and never.status == "always_exceeded"


def test_each_of_two_gauges_has_its_own_position_and_the_record_is_theirs(
    shared, tmp_path, monkeypatch, no_pictures
):
    monkeypatch.setenv("EVGRID_DATA", str(shared / "data"))
    result = evgrid.run("spain-two-gauges", tmp_path)
    places = {"8416": [-0.36639, 39.48056], "8414A": [-0.47444, 39.48528]}
    assert result.summary["record"] == ["1937-11-01", "2012-09-30"]  # the network's is from 1920
    alone = result.joint_periods(100, 100).query("event == 'alone'").set_index("variable")
    assert alone[["lon", "lat"]].T.to_dict("list") == places
    table = pd.read_csv(tmp_path / "sites.csv")
    assert table.loc[0, ["second_lon", "second_lat"]].tolist() == places["8414A"]
    with in_process(tmp_path) as client:
        for name, place in places.items():
            found = client.get(f"/maps/spain-two-gauges/stations?variable={name}").json()
            assert found["features"][0]["geometry"]["coordinates"] == place


def lattice(count):
    starts, width = np.arange(count) / count, 0.5 / count
    strips = [shapely.box(9 + at, 45, 9 + at + width, 46) for at in starts]
    strips += [shapely.box(8.99, 45 + at, 10, 45 + at + width) for at in starts]
    return {"type": "MultiPolygon", "coordinates": [[list(s.exterior.coords)] for s in strips]}


def test_tangled_polygons_are_refused_and_a_few_crossings_are_not(service):
    refused = service.post(f"{MAP}/statistics", json=lattice(300))
    assert (refused.status_code, "too tangled" in refused.text) == (413, True)
    whole = {"type": "Polygon", "coordinates": [list(shapely.box(9, 45, 10, 46).exterior.coords)]}
    areas = [
        service.post(f"{MAP}/statistics", json=b).json()["area_km2"] for b in (lattice(20), whole)
    ]
    assert areas[0] / areas[1] == pytest.approx(0.755, abs=0.005)


def test_a_title_in_any_script_gives_no_raw_warning(triangle_result, tmp_path, recwarn):
    study = (triangle_result.path / "study.yaml").read_text()
    settings = yaml.safe_load(study) | {"name": "降雨 \U000f0001", "grid": {"resolution": 0.2}}
    notes = evgrid.run(settings, tmp_path).summary["warnings"]
    assert sum("No installed font" in note for note in notes) == 1
    assert not [warning for warning in recwarn if "Glyph" in str(warning.message)]
