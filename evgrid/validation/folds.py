"""Hide some sites or years from a model, fit it again, and ask it for what was hidden."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from evgrid.cluster.runner import Inline, Runner
from evgrid.errors import InputError
from evgrid.events.bands import Bands, in_site_order, map_bands, renumbered
from evgrid.events.yearly import Yearly, in_years
from evgrid.models import MODELS
from evgrid.models.interface import Context, Terrain
from evgrid.models.kriged.patches import compact_groups
from evgrid.study import ModelSettings
from evgrid.validation.baselines import OWN, Baselines, own_levels
from evgrid.validation.breakdown import most_missed, scores_by_terrain
from evgrid.validation.scoring import (
    ESTIMATE,
    LADDER,
    SCORED_RUNGS,
    STUDY,
    pit_histogram,
    score_levels,
    upward,
)

Levels = dict[str, np.ndarray]


@dataclass(frozen=True)
class Candidate:
    """A model with its data. `sample` is the sites at which it is scored."""

    name: str
    settings: ModelSettings
    bands: Bands
    terrain: Terrain | None
    sample: xr.Dataset
    years: np.ndarray


@dataclass(frozen=True)
class Fold:
    """What is hidden: the numbers of some sites, some years, or both. None hides nothing."""

    sites: np.ndarray | None
    years: np.ndarray | None

    def scored(self, of: Candidate) -> tuple[np.ndarray, np.ndarray]:
        """Which of the sample's sites, and which years."""
        sites, years = of.sample["site"].to_numpy(), of.years
        return (
            np.isin(sites, sites if self.sites is None else self.sites),
            np.isin(years, years if self.years is None else self.years),
        )


def dealt(items: np.ndarray, count: int, seed: int) -> list[np.ndarray]:
    return np.array_split(np.random.default_rng(seed).permutation(items), min(count, len(items)))


def areas(points: np.ndarray, count: int) -> list[np.ndarray]:
    return compact_groups(points, np.arange(len(points)), -(-len(points) // count))


@dataclass(frozen=True)
class Visible:
    """The bands that a fold may see. `limited` keeps only the `years` of one."""

    bands: Bands
    numbers: np.ndarray | None
    years: np.ndarray
    limited: Callable[[xr.Dataset, np.ndarray], xr.Dataset]

    def __len__(self) -> int:
        return len(self.bands)

    def __getitem__(self, band: int) -> xr.Dataset:
        extremes = self.limited(self.bands[band], self.years)
        return extremes if self.numbers is None else renumbered(extremes, self.numbers)


def without_sites(
    terrain: Terrain | None, hidden: np.ndarray | None
) -> tuple[Terrain | None, np.ndarray | None]:
    """With each site's new number, which is −1 for a hidden one; or None if they all stay."""
    if terrain is None or hidden is None:
        return terrain, None
    kept = ~np.isin(np.arange(len(terrain.sites)), hidden)
    numbers = np.where(kept, np.cumsum(kept) - 1, -1)
    return replace(terrain, sites=terrain.sites[kept], stations=None), numbers


def predict(job: tuple[int, Fold], candidates: list[Candidate], seed: int) -> tuple[Levels, str]:
    """Over (period, scored site), and any caveat. The first candidate brings the baselines."""
    (number, fold), runner = job, Inline()
    candidate = candidates[number]
    terrain, numbers = without_sites(candidate.terrain, fold.sites)
    visible = ~np.isin(candidate.years, [] if fold.years is None else fold.years)
    hidden = in_years(candidate.sample.isel(site=fold.scored(candidate)[0]), visible)
    bands = Visible(candidate.bands, numbers, visible, in_years)
    context, others = Context(LADDER, "", seed, runner, [], terrain), {}
    try:
        fitted = MODELS[candidate.settings.kind].fit(bands, candidate.settings, context)
    except InputError:  # too little is left to fit
        return {}, ""
    if terrain and candidate.terrain and fitted.surface and numbers is not None:
        targets = candidate.terrain.sites[hidden["site"].to_numpy()]
        layers = fitted.surface.layers(targets)
        if number == 0:
            others = baselines_of(bands, terrain, runner).at(targets.points)
    else:
        layers = fitted.at_sites(hidden)
        if number == 0:
            own = own_levels(hidden)
            others = {OWN: own["level"].to_numpy()}
            if terrain:
                points, index = terrain.sites.points[own["site"]], own["moments"][1].to_numpy()
                nobody = np.full(len(points), -1)
                others |= baselines_of(bands, terrain, runner).regional(points, nobody, index)
    found = model_levels(layers, hidden.lower_tail)
    found = {candidate.name: found[STUDY][SCORED_RUNGS]} if number else found | others
    return found, fitted.caveat and f"{candidate.name}: {fitted.caveat}"


def baselines_of(bands: Bands, terrain: Terrain, runner: Runner) -> Baselines:
    levels = in_site_order(map_bands(runner, "Fitting baselines", own_levels, bands))
    return Baselines(terrain.sites.points, levels["level"].to_numpy(), levels["moments"].to_numpy())


def model_levels(layers: xr.Dataset, lower_tail: bool) -> Levels:
    """From layers on the `LADDER`, which the study's own levels keep whole."""
    return {
        STUDY: upward(layers, "return_level_predictive", lower_tail),
        ESTIMATE: upward(layers, "return_level", lower_tail)[SCORED_RUNGS],
    }


def judged(
    design: str, study: Candidate, found: list[tuple[Fold, Levels]], interval: float, seed: int
) -> dict[str, Any]:
    """The `scores` and the `pit` of one design, its scores by `terrain`, and the sites `missed`
    most. All are empty if too little could be scored."""
    held, levels = Yearly.of(study.sample), {}
    for fold, predictions in found:
        sites, years = np.ix_(*fold.scored(study))
        for method, values in predictions.items():
            if method not in levels:
                levels[method] = np.full((len(values), *held.maxima.shape), np.nan)
            levels[method][:, sites, years] = values[..., None]
    rows, by_terrain, missed = [], [], []
    if STUDY in levels:
        scored = levels | {STUDY: levels[STUDY][SCORED_RUNGS]}
        rows = score_levels(held, scored, interval, seed)
    if rows and study.terrain and design != "years" and "station" in study.sample.coords:
        numbers, ids = (study.sample[name].to_numpy() for name in ("site", "station"))
        by_terrain = scores_by_terrain(held, scored[STUDY], study.terrain, numbers, interval, seed)
        missed = most_missed(held, scored[STUDY], ids, -1 if study.sample.lower_tail else 1)
    return {
        "scores": [{"design": design} | row for row in rows],
        "terrain": [{"design": design} | row for row in by_terrain],
        "missed": [{"design": design} | row for row in missed],
        "pit": {design: pit_histogram(held, levels[STUDY])} if rows else {},
    }
