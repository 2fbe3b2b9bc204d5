import numpy as np
import pytest

import evgrid


@pytest.fixture
def run(shared, tmp_path, monkeypatch, no_pictures):
    monkeypatch.setenv("EVGRID_DATA", str(shared / "data"))

    def coarse(dataset, **study):
        study |= {"observations": {"dataset": dataset}, "grid": {"resolution": 0.1}}
        return evgrid.run(study, tmp_path)

    return coarse


@pytest.mark.parametrize("kind", ["maxima", "peaks"])
def test_spain_at_valencia_and_madrid(run, kind):
    result = run("spain", events={"kind": kind}, return_periods=[100])
    levels = result.query([-0.366, -3.678], [39.481, 40.412])
    assert np.all((levels.lower < [250, 75]) & (levels.upper > [250, 75]))
    np.testing.assert_allclose(levels.return_level, [250, 75], rtol=0.2)
    assert result.query(-8, 39).status[0] == "outside_boundary"  # Portugal
    assert "shape.per_elevation" in result.summary["parameters"]


@pytest.mark.parametrize("dataset", ["colorado", "germany", "swiss", "us-northeast"])
def test_pooled_levels_agree_with_the_stations_own(run, dataset):
    sites = run(dataset, return_periods=[10]).sites
    assert abs(np.log(sites.return_level / sites.site_return_level).median()) < 0.05
    assert sites.return_level_sd.median() < sites.site_return_level_sd.median()


def test_missing_data_say_where_to_get_them(tmp_path, monkeypatch):
    monkeypatch.setenv("EVGRID_DATA", str(tmp_path))
    with pytest.raises(evgrid.InputError, match=r"EVGRID_DATA.*AEMET"):
        evgrid.run("spain", tmp_path / "out")


@pytest.mark.parametrize(
    ("study", "station", "low", "high"),
    [("mexico-city-co", "MER", 3, 7), ("waves-ndbc-buoys", "44005", 9, 11.5)],
)
def test_ready_studies_run_from_raw_files(run, tmp_path, study, station, low, high):
    sites = evgrid.run(study, tmp_path).sites
    levels = sites.return_level.sel(return_period=10)
    assert low < levels[sites.station == station].item() < high
