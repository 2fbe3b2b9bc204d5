"""Fit the margins and the copula of each site in a band."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from evgrid.dependence.copulas.families import FAMILIES, PARAMETERS, named_parameters
from evgrid.dependence.copulas.fitting import Peak, paired_sample
from evgrid.dependence.copulas.likelihood import Sample
from evgrid.events.pairing import margins_of
from evgrid.events.samples import samples_of
from evgrid.margins.fit import Fits, fit_samples
from evgrid.margins.levels import LevelRequest
from evgrid.margins.newton import REGULAR_SHAPES
from evgrid.models.bivariate import law, selection, uncertainty
from evgrid.models.joint.layers import (
    COPULAS,
    MODEL,
    NO_COPULA,
    described,
    joint_layers,
    with_design,
)
from evgrid.models.site import fitted_layers
from evgrid.status import Status
from evgrid.study_joint import Bivariate
from evgrid.variables import OWN_UNITS, Variable, stacked

CANDIDATES = "fitted_candidates"
FACTS = ("log_likelihood", "p", "converged", "first", "second", "third")
_MARGINS = np.array([0, 1, 2, 4, 5, 6])  # among a law's parameters, which also have the rates


@dataclass(frozen=True)
class Record:
    """One site's extremes, or excesses, over (2, event); and its margins, which a fit may alter."""

    values: np.ndarray
    paired: np.ndarray
    slots: float | None
    estimates: np.ndarray
    covariances: np.ndarray

    def sample(self) -> Sample:
        standardised = (self.values - self.estimates[:, :1]) / self.estimates[:, 1:2]
        return paired_sample(standardised, self.paired, self.estimates[:, 2], self.slots)

    def move_margins(self, peak: Peak) -> None:
        shift, log_scale, shape = peak.point[:6].reshape(2, 3).T
        location, scale, _ = self.estimates.T
        self.estimates[:] = np.transpose(
            [location + shift * scale, scale * np.exp(log_scale), shape]
        )

    @property
    def units(self) -> np.ndarray:
        """What turns a standardised sample's covariances into the margins' own."""
        scales = np.column_stack([self.estimates[:, 1], self.estimates[:, 1], [1, 1]])
        return scales[:, :, None] * scales[:, None]


class Band:
    """The fits of its sites, as they are made."""

    def __init__(self, extremes: xr.Dataset, settings: Bivariate, seed: int) -> None:
        self.extremes, self.settings, self.seed = extremes, settings, seed
        self.margins, count = margins_of(extremes), extremes.sizes["site"]
        self.values = np.array([samples_of(margin) for margin in self.margins]).swapaxes(0, 1)
        self.fits = fit_samples(self.values, "threshold" not in extremes)
        self._known = {name: array.to_numpy() for name, array in extremes.variables.items()}
        self._known["years"] = self._known["exposure"].sum(axis=-1)
        self.models = np.full((count, law.TERMS), np.nan, np.float32)
        self.candidates = np.full((count, len(settings.families), len(FACTS)), np.nan)
        self.copulas, self.statuses = np.full(count, NO_COPULA), np.zeros(count, np.uint8)
        self.facts: dict[str, np.ndarray] = {}
        names = [n for family in settings.families for n in PARAMETERS[FAMILIES.index(family)]]
        for name in ("sample_tau", "independence_p", "fit_p", *(f"copula_{n}" for n in names)):
            self.facts[name] = np.full(count, np.nan)

    def record(self, site: int) -> Record:
        paired = self._known["paired"][site]
        kept = np.isfinite(self.values[site]).any(axis=0)
        slots = float(self._known["slots"][site]) if "slots" in self._known else None
        margins = (self.fits.estimates[site], self.fits.covariances[site])
        return Record(self.values[site].compress(kept, axis=1), paired[kept], slots, *margins)

    def fit(self, site: int) -> Status:
        if not np.isfinite(self.fits.nll[site]).all():
            return Status.OK  # the margins say why there is no copula
        if not self._known["common_years"][site]:
            return Status.NO_COMMON_PERIOD
        record = self.record(site)
        exact = np.isfinite(record.values) & record.paired
        if exact.sum(axis=1).min() < selection.LEAST_PAIRS:
            return Status.TOO_FEW_JOINT_EVENTS
        found = selection.association(sample := record.sample())
        self.facts["sample_tau"][site] = found.tau
        self.facts["independence_p"][site] = found.independence_p
        if exact.all(axis=0).sum() < selection.LEAST_JOINT_STORMS and not found.is_negative:
            return Status.TOO_FEW_JOINT_EVENTS
        seed = (self.seed, int(self._known["site"][site]))
        choice = selection.select(
            sample, record.estimates[:, 2].copy(), self.settings, found.is_negative, seed
        )
        if choice.status == Status.NOT_CONVERGED or not self._keep(site, record, choice):
            return Status.NOT_CONVERGED
        return choice.status

    def _keep(self, site: int, record: Record, choice: selection.Selection) -> bool:
        peak, basis, is_joint = choice.chosen, choice.basis, self.settings.method == "joint"
        before = record.estimates.copy()
        sample = basis if self.settings.method == "two-stage" else record.sample()
        if is_joint:
            record.move_margins(peak)
            basis = sample = record.sample()
        hessian, scores = uncertainty.curvature(peak, sample, record.estimates[:, 2])
        if is_joint:
            covariance = uncertainty.joint_covariance(peak, sample, hessian)
            if np.isnan(covariance).any():
                record.estimates[:] = before
                return False
            record.covariances[:] = record.units * [covariance[:3, :3], covariance[3:, 3:]]
            shapes = record.estimates[:, 2]
            irregular = shapes != shapes.clip(*REGULAR_SHAPES)
            self.fits.statuses[site] = np.where(irregular, Status.DOUBTFUL_SHAPE, Status.OK)
        else:
            own = record.covariances / record.units
            covariance = uncertainty.staged_covariance(sample, scores, own)
        spread = uncertainty.copula_spread(peak, basis, hessian, covariance)
        self.models[site] = self._model(site, record, peak, covariance, *spread)
        self.copulas[site] = COPULAS.index(FAMILIES[peak.family]) * (peak.coordinates[0] > 0)
        self.facts["fit_p"][site] = choice.chosen_p
        for name, value in named_parameters(peak.family, peak.coordinates).items():
            self.facts[f"copula_{name}"][site] = value
        jacobian = is_joint * sample.exact.sum(axis=1) @ np.log(before[:, 1])
        for i, (each, p) in enumerate(zip(choice.peaks, choice.p_values, strict=True)):
            height = each.log_likelihood - jacobian
            self.candidates[site, i] = height, p, each.converged, *each.coordinates
        return True

    def _model(
        self,
        site: int,
        record: Record,
        peak: Peak,
        margins: np.ndarray,
        slopes: np.ndarray,
        own_factor: np.ndarray,
        departures: np.ndarray,
    ) -> np.ndarray:
        (base, scale, shape), covariance = record.estimates.T, np.zeros((8, 8))
        covariance[np.ix_(_MARGINS, _MARGINS)] = margins
        if record.slots is None:
            trials = self.extremes.attrs["blocks_per_year"]
            rates = np.full(2, trials)
        else:
            exact = np.isfinite(record.values).astype(float)
            counts, base = exact.sum(axis=1), self._known["threshold"][:, site]
            rates = counts / self._known["years"][:, site]
            covariance[3::4, 3::4] = exact @ exact.T / np.outer(counts, counts)
            trials = max(record.slots / self._known["common_years"][site], 1.05 * rates.max())
        factor = np.zeros((law.SIZE, law.SIZE))
        factor[:8, :8] = np.linalg.cholesky(covariance + 1e-12 * np.eye(8))
        factor[np.flatnonzero(np.diag(covariance) == 0)] = 0
        factor[8:, :8], factor[8:, 8:] = slopes @ factor[_MARGINS, :8], own_factor
        factor[[0, 4]] *= scale[:, None]
        mean = np.append(
            np.transpose([base, np.log(scale), shape, np.log(rates)]), peak.coordinates
        )
        return law.packed(peak.family, trials, mean, factor, departures)


def site_layers(
    extremes: xr.Dataset,
    settings: Bivariate,
    request: LevelRequest,
    variables: tuple[Variable, ...],
    seed: int,
) -> xr.Dataset:
    band = Band(extremes, settings, seed)
    for site in range(extremes.sizes["site"]):
        band.statuses[site] = band.fit(site)
    margins = [
        fitted_layers(margin, Fits(*(array[:, side] for array in band.fits)), request, OWN_UNITS)
        for side, margin in enumerate(band.margins)
    ]
    layers = joint_layers(stacked(margins, variables), extremes, band.copulas, band.statuses)
    long_names = {
        "sample_tau": "Kendall's tau of the events with an extreme of each",
        "independence_p": "p-value of independence",
        "fit_p": "p-value of the copula's fit",
    }
    for name, values in band.facts.items():
        if name != "fit_p" or settings.replicates:
            layers[name] = described(values, long_names.get(name, name.replace("_", " ")))
    layers[MODEL] = (("term", "site"), band.models.T, {"comment": law.LAYOUT})
    about = {"comment": f"{' '.join(settings.families)}; {' '.join(FACTS)}"}
    layers[CANDIDATES] = (("candidate", "fact", "site"), np.moveaxis(band.candidates, 0, -1), about)
    assert settings.design
    return with_design(layers, law.bivariate_law, settings.design, variables, request)
