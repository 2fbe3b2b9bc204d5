"""Kriging in overlapping patches, against one exact system."""

import numpy as np
import pytest
from cachetools import cached
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from simulated import network

import evgrid
from evgrid.models.kriged import model
from evgrid.models.kriged.patches import Patches
from evgrid.report.evidence import LIMITS

pytestmark = pytest.mark.usefixtures("no_pictures")


@given(st.integers(801, 4000), st.floats(0, 0.9), st.integers(0, 99))
def test_weights_sum_to_one_and_take_no_step(count, crowded, seed):
    points = np.random.default_rng(seed).uniform(0, 100, (count, 3)) * [1, 1, 0]
    points[: int(crowded * count)] *= 0.3
    patches = Patches(points, np.arange(count))

    def largest_step(places):
        weights = np.zeros((places, len(patches)))
        line = np.linspace([-10, -5, 0], [110, 95, 0], places)
        for patch, (reached, share) in patches.shares(line).items():
            weights[reached, patch] = share
        assert_allclose(weights.sum(axis=1), 1)
        return np.abs(np.diff(weights, axis=0)).max()

    assert largest_step(20_000) < 0.5 * largest_step(2000)  # a step would not shrink
    for patch, covered in patches.covered.items():
        assert np.isin(covered, patches.members(patch)).all()


def test_patches_give_nearly_the_exact_map_whatever_the_tiles(tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "stations", (20, 1))  # validating them all would take longest
    study = network(tmp_path, count=900, years=25) | {"grid": {"resolution": 0.02}}
    with monkeypatch.context() as patch:
        patch.setattr(model, "fit_kriged", cached({}, key=lambda *_: "once")(model.fit_kriged))
        patched = evgrid.run(study, tmp_path / "a").grid.load()
        patch.setattr("evgrid.spatial.grid.Raster.windows.__defaults__", (16,))
        patch.setattr("evgrid.results.store.TILE", 16)
        tiled = evgrid.run(study, tmp_path / "b").grid
    assert tiled.return_level.encoding["chunks"] == (1, 16, 16)
    assert_allclose(tiled.return_level, patched.return_level, rtol=1e-6)
    monkeypatch.setattr("evgrid.models.kriged.patches.WHOLE_SITES", 1000)
    exact = evgrid.run(study, tmp_path / "c").grid
    apart = abs(patched.return_level - exact.return_level) / exact.return_level_sd
    assert 0 < apart.mean() < 0.3
    assert_allclose(patched.return_level_sd / exact.return_level_sd, 1, atol=0.15)
