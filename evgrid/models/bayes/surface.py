"""The layers of the `bayes` model at any places."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtri_exp

from evgrid.margins.levels import LevelRequest
from evgrid.margins.zeros import Zeros
from evgrid.models import extrapolation
from evgrid.models.bayes.held_out import STATES, left_out
from evgrid.models.bayes.levels import layers_of, summarised
from evgrid.models.bayes.posterior import Draws
from evgrid.models.bayes.prediction import Kriging, stratified
from evgrid.models.bayes.sampler import Guide
from evgrid.models.bayes.specification import Specification
from evgrid.models.interface import Places
from evgrid.models.kriged.site_errors import symmetric_power
from evgrid.models.kriged.zero_shares import ZeroShares
from evgrid.models.site import with_own_fit
from evgrid.status import Status
from evgrid.study_bayes import GAUGE_MEAN

MAP_DRAWS = 1000
_BATCH = 128


@dataclass
class BayesSurface:
    model: Specification
    guide: Guide
    draws: Draws  # by chain
    converged: bool
    reach: extrapolation.Extrapolation
    fitted: np.ndarray  # which sites have a fit of their own
    discordance: np.ndarray
    zeros: ZeroShares | None
    request: LevelRequest
    units: str
    seed: int

    def __getstate__(self) -> dict[str, Any]:
        """Each worker solves the systems for itself: that is quicker than sending them."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def _mapped(self) -> Draws:
        return self.draws.pooled(MAP_DRAWS)

    @cached_property
    def _normals(self) -> np.ndarray:
        """One row for each field, and one for the gauge mean."""
        random, (count, fields, _) = np.random.default_rng(self.seed), self._mapped.values.shape
        return np.array([stratified(count, random) for _ in range(fields + 1)])

    @cached_property
    def _krigings(self) -> dict[int, Kriging]:
        model, draws, found = self.model, self._mapped, {}
        for index in model.problem.prior.spatial.tolist():
            design = model.margin.fields[index].design(model.covariates.at_sites)
            residuals = draws.values[:, index] - draws.terms_of(model, index) @ design.T
            own = (model.problem.prior.distances, model.peculiar[index])
            found[index] = Kriging(draws.hyperparameters(model, index), residuals, *own)
        return found

    def conditional(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        """Each field's mean and standard deviation, over (field, place, draw)."""
        model, covariates = self.model, self.model.covariates
        values, doubt = covariates.at(places)
        sites = covariates.positions(covariates.terrain.sites, covariates.at_sites)
        distances = cdist(covariates.positions(places, values), sites)
        mean, sd = np.zeros((2, len(model.margin.fields), len(places), self._normals.shape[1]))
        column = covariates.names.index(GAUGE_MEAN) if covariates.gauge_mean else -1
        for index, field in enumerate(model.margin.fields):
            terms = self._mapped.terms_of(model, index)
            if index in self._krigings:
                mean[index], sd[index] = self._krigings[index].at(distances)
            mean[index] += field.design(values) @ terms.T
            if (term := field.term_of(column)) is not None:
                error = values[:, [column]] * np.expm1(np.outer(doubt, self._normals[-1]))
                mean[index] += error * terms[:, term]
        return mean, sd

    def _zeros_at(self, places: Places, unseen: bool = False) -> Zeros | None:
        return self.zeros.at(places.points, unseen) if self.zeros else None

    def _summary(
        self,
        mean: np.ndarray,
        sd: np.ndarray,
        normals: np.ndarray,
        request: LevelRequest,
        zeros: Zeros | None,
    ) -> tuple[np.ndarray, ...]:
        """As `summarised`. A linear scale is kept above zero; if mostly under, all is NaN."""
        values, impossible = mean + sd * normals, np.zeros(mean.shape[1], bool)
        for index, field in enumerate(self.model.margin.fields):
            if (field.key, field.link) == ("scale", "identity"):
                impossible = (mean[index] <= 0).mean(axis=-1) > 0.5
                values[index] = _above_zero(
                    mean[index], sd[index], np.broadcast_to(normals, sd.shape)[index]
                )
        summary = summarised(self.model.margin, values, request, zeros)
        for array in summary:
            array[impossible] = np.nan
        return summary

    def _layers(
        self,
        parts: list[tuple[np.ndarray, ...]],
        status: np.ndarray,
        request: LevelRequest,
        zeros: Zeros | None,
    ) -> xr.Dataset:
        summary = tuple(np.concatenate(each) for each in zip(*parts, strict=True))
        status = np.where(self.converged, status, Status.UNCONVERGED)
        status[np.isnan(summary[1][:, 1])] = Status.NEGATIVE_SCALE
        return layers_of(self.model.margin, summary, status, request, self.units, zeros)

    def layers(self, places: Places) -> xr.Dataset:
        parts = []
        for at in range(0, max(len(places), 1), _BATCH):
            some = places[at : at + _BATCH]
            normals, zeros = self._normals[:-1, None], self._zeros_at(some)
            parts.append(self._summary(*self.conditional(some), normals, self.request, zeros))
        distance = self.reach.at(places)
        layers = self._layers(
            parts,
            np.where(distance > 1, Status.EXTRAPOLATED, Status.OK),
            self.request,
            self._zeros_at(places),
        )
        return layers.assign(extrapolation=("site", distance, extrapolation.ATTRIBUTES))

    def at_sites(self, extremes: xr.Dataset) -> xr.Dataset:
        sites, values = extremes["site"].to_numpy(), self.draws.pooled(4 * MAP_DRAWS).values
        values = np.moveaxis(values[..., sites], 0, -1)
        places = self.model.covariates.terrain.sites[sites]
        zeros = self._zeros_at(places)
        summary = self._summary(values, np.zeros(values.shape), np.zeros(()), self.request, zeros)
        status = np.where(self.fitted[sites], Status.OK, Status.RECORD_UNUSED)
        layers = self._layers([summary], status, self.request, zeros)
        distance = self.reach.at(places)
        layers["extrapolation"] = ("site", distance, extrapolation.ATTRIBUTES)
        return with_own_fit(layers, extremes, self.discordance[sites], self.request, self.units)

    def held_out(self, sites: np.ndarray, request: LevelRequest) -> xr.Dataset:
        count, parts = MAP_DRAWS // STATES, []
        normals = np.resize(self._normals[:-1], (len(self._normals) - 1, STATES, count))
        for state, (mean, covariance) in enumerate(left_out(self.model, self.guide, self.draws)):
            units = np.sqrt(np.einsum("iaa->ia", covariance[sites]))[:, :, None]
            root = units * symmetric_power(covariance[sites] / units / units.swapaxes(1, 2), 0.5)
            parts.append(mean[sites, :, None] + root @ normals[:, state])
        values = np.concatenate(parts, axis=-1).swapaxes(0, 1)
        zeros = self._zeros_at(self.model.covariates.terrain.sites[sites], unseen=True)
        summary = self._summary(values, np.zeros(values.shape), np.zeros(()), request, zeros)
        return self._layers([summary], np.zeros(len(sites), int), request, zeros)


def _above_zero(mean: np.ndarray, sd: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Draws of normals that are cut off at zero, at the quantiles of `normals`."""
    values, near = mean + sd * normals, (mean < 8 * sd) & (sd > 0)
    upper = log_ndtr(-normals[near]) + log_ndtr(mean[near] / sd[near])
    values[near] = mean[near] - sd[near] * ndtri_exp(upper)
    return np.maximum(values, 1e-6 * np.abs(mean).mean(axis=-1, keepdims=True))
