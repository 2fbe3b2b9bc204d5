"""The layers of a band of sites, from their posteriors."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from evgrid.dependence.copulas.crenc import MOMENTS
from evgrid.events.pairing import margins_of
from evgrid.margins.drawn_levels import summarised_draws
from evgrid.margins.levels import LevelRequest, Parameters
from evgrid.models.joint.layers import (
    COPULAS,
    MODEL,
    NO_COPULA,
    described,
    joint_layers,
    with_design,
)
from evgrid.models.layers import CORRELATION, described_layers
from evgrid.models.poisson_copula.chains import DRAWS
from evgrid.models.poisson_copula.law import TERMS, log_tail, posterior_law
from evgrid.models.poisson_copula.posterior import (
    Link,
    Posterior,
    Series,
    link_posterior,
    margin_posterior,
)
from evgrid.status import Status
from evgrid.study_joint import PoissonCopula, of_side
from evgrid.variables import OWN_UNITS, Variable, stacked

RATIOS = "fitted_ratios"
_VAST = 1e30  # single precision must hold it


def upper_bounds(threshold: np.ndarray | float, shape: np.ndarray, scale: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", divide="ignore"):
        bounds = threshold * np.exp(scale / -shape)
    return np.where((shape >= 0) | (bounds > _VAST), np.inf, bounds)


@dataclass(frozen=True)
class Fitter:
    settings: PoissonCopula
    request: LevelRequest
    variables: tuple[Variable, ...]
    units: str
    seed: int

    def __call__(self, extremes: xr.Dataset) -> xr.Dataset:
        numbers = extremes["site"].to_numpy().tolist()
        series = [Series.of(margin) for margin in margins_of(extremes)]
        found = [
            [self.margin(each, side, number) for each, number in zip(own, numbers, strict=True)]
            for side, own in enumerate(series)
        ]
        if len(series) == 1:
            return self._margin_layers(series[0], found[0], self.units).assign(_mixing(found))
        joint = (extremes["used"].all("variable") & extremes["paired"]).to_numpy()
        links, years = [], extremes["common_years"].to_numpy()
        for site, number in enumerate(numbers):
            link = Link(Status.OK)  # the margins say why there is none
            if all(np.isfinite(own[site].rhat) for own in found):
                both, seed = [own[site] for own in series], [self.seed, number, 2]
                link = link_posterior(both, joint[site], years[site], self.settings, seed)
            for own, pooled in zip(found, link.margins, strict=False):
                own[site] = pooled
            links.append(link)
        return self._joint_layers(extremes, series, found, links)

    def margin(self, series: Series, side: int, number: int) -> Posterior:
        prior, seed = of_side(self.settings.prior, side), [self.seed, number, side]
        return margin_posterior(series, prior, self.settings.max_draws, seed)

    def _margin_layers(
        self, series: list[Series], found: list[Posterior], units: str
    ) -> xr.Dataset:
        request, fitted = self.request, np.isfinite([each.rhat for each in found])
        thresholds = np.array([each.threshold for each in series])[fitted, None]
        shape, scale, rate = np.array([each.draws for each in found])[fitted].swapaxes(0, 1)
        draws = np.array([np.log(thresholds) + 0 * shape, np.log(scale), shape, np.log(rate)])
        levels = np.full((len(found), 5, len(request.periods)), np.nan)
        mean, covariance = np.full((len(found), 4), np.nan), np.full((len(found), 4, 4), np.nan)
        levels[fitted], mean[fitted], covariance[fitted] = summarised_draws(draws, False, request)
        covariance[fitted, 0] = covariance[fitted, :, 0] = 0
        parameters = Parameters(mean, covariance, True, log_excesses=True)
        levels, too_short = request.finished(np.moveaxis(levels, 0, -1).copy(), parameters)
        tail = log_tail(thresholds, shape, scale, rate)
        for row, variate in zip(levels[3], request.variates, strict=True):
            sizes = np.fmax(tail.level(np.exp(-variate)), thresholds).clip(max=_VAST)
            row[fitted] = np.where(np.isnan(row[fitted]), np.nan, sizes.std(axis=1))
        statuses = np.array([each.status for each in found])
        layers = described_layers(levels, too_short, parameters, statuses, request, units, False)
        layers[CORRELATION].attrs["from_draws"] = 1
        for name in ("scale", "scale_sd", "shape"):
            layers[name].attrs["units"] = "1"
            layers[name].attrs["long_name"] += " of the log-excesses"
        bounds = np.full((3, len(found)), np.nan)
        picks = (request.chances * DRAWS).astype(int)
        bounds[:, fitted] = np.sort(upper_bounds(thresholds, shape, scale))[:, picks].T
        percent = f"{100 * request.interval:g}%"
        for end, values in zip(("", "_lower", "_upper"), bounds, strict=True):
            text = f"{end[1:]} {percent} bound of the " * bool(end) + "greatest possible value"
            layers[f"upper_bound{end}"] = described(values, text, units)
        counts = np.array([len(each.values) for each in series], np.int32)
        return layers.assign(n=described(counts, "extremes used"))

    def _joint_layers(
        self,
        extremes: xr.Dataset,
        series: list[list[Series]],
        found: list[list[Posterior]],
        links: list[Link],
    ) -> xr.Dataset:
        margins = [self._margin_layers(*own, OWN_UNITS) for own in zip(series, found, strict=True)]
        draws = np.full((len(TERMS), DRAWS, len(links)), np.nan, np.float32)
        copulas = np.full(len(links), NO_COPULA)
        for site, link in enumerate(links):
            if np.isfinite(link.rhat):
                own = np.vstack([link.aligned(found[side][site], side) for side in (0, 1)])
                slots = extremes["slots"].values[site] / extremes["common_years"].values[site]
                draws[:-1, :, site] = np.vstack([own, link.draws])
                draws[-1, :, site] = max(slots, 1.05 * own[2::3].max())
                copulas[site] = COPULAS.index(str(self.settings.copula)) * link.draws[5:].any()
        statuses = np.array([link.status for link in links])
        layers = joint_layers(stacked(margins, self.variables), extremes, copulas, statuses)
        layers = layers.assign(_mixing([*found, list(links)]))
        layers[MODEL] = (("term", "draw", "site"), draws, {"comment": " ".join(TERMS)})
        if self.settings.copula == "crenc":
            ratios = np.transpose([link.ratios for link in links])
            layers[RATIOS] = (("moment", "site"), ratios, {"comment": " ".join(MOMENTS)})
        assert self.settings.design
        about = (self.settings.design, self.variables, self.request)
        return with_design(layers, posterior_law, *about, batch=1)


def _mixing(found: list[list[Posterior]]) -> dict[str, xr.Variable]:
    rhat, ess = np.array([[(each.rhat, each.ess) for each in own] for own in found]).transpose(
        2, 0, 1
    )
    return {
        "sampler_rhat": described(np.fmax.reduce(rhat), "largest R-hat"),
        "sampler_ess": described(np.fmin.reduce(ess), "smallest effective sample size"),
    }
