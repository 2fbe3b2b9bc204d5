"""Turn site fits into observations of latent fields, with errors that owe nothing to own noise.

A site that happened to see no big storm has a low estimate and a low standard error at once.
Weighting it by that error would drag the map down, so errors are taken at pooled parameters.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from evgrid.cluster.runner import Runner
from evgrid.events.bands import Bands, in_site_order, map_bands
from evgrid.events.samples import Samples
from evgrid.margins.fit import MIN_COUNT
from evgrid.models.kriged import learnt_priors
from evgrid.models.kriged.calibration import Calibrated, calibrated
from evgrid.models.kriged.latent import MIN_SITES, Field, Latent, Link
from evgrid.models.kriged.patches import training_blocks
from evgrid.models.kriged.shared_storms import UNSHARED, fit_processes, summed_scores, yearly_scores
from evgrid.models.kriged.site_errors import SiteErrors, symmetric_power
from evgrid.models.kriged.zero_shares import ZeroShares
from evgrid.models.site import too_little_data

_NEIGHBOURS = 10
_TURNS = 3


# With the roots of the sites' error covariances, and what one scale is in the first field.
_Observed = tuple[tuple[Field, ...], Link, np.ndarray, np.ndarray]


def _neighbourhood_mean(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    count = min(_NEIGHBOURS, known.sum())
    distance, nearest = KDTree(points[known]).query(points, np.arange(1, count + 1))
    # Weights fade to nothing at the edge, so ties in distance do not make the order matter.
    weights = 1 - (distance / (distance[:, -1:] + 1e-9)) ** 4 + 1e-12
    return np.average(values[known][nearest], axis=1, weights=weights)


def _pooled_scale(logs: np.ndarray, sites: Calibrated, points: np.ndarray) -> np.ndarray:
    """The neighbours' scale at each site, as far as it differs from the network's beyond noise.

    Neighbours share their errors, so their mean is taken to be as noisy as one of them.
    """
    local = _neighbourhood_mean(logs, points)
    noise = np.median(sites.covariance[np.isfinite(logs), 1, 1])
    share = 1 - noise / max(local.var(), noise)
    return np.exp(local.mean() + share * (local - local.mean()))


def _penalized_fits(extremes: xr.Dataset, centre: float, last: bool) -> xr.Dataset:
    """The little that the network needs of each site."""
    samples = Samples.of(extremes)
    estimates, sizes = samples.fit("penalized", centre).estimates, samples.sizes.round().astype(int)
    tables = {"estimates": (("site", "parameter"), estimates), "n": ("site", sizes)}
    digest = xr.Dataset(tables, {"site": extremes["site"]}, extremes.attrs)
    if "threshold" in extremes:
        digest["threshold"] = extremes["threshold"].where(extremes["long_enough"])
        digest["n_exceedances"] = extremes["n_exceedances"]
    if last:
        digest["least"] = ("site", np.fmin.reduce(samples.values, axis=1))
        if samples.zeros:
            digest["zero_share"] = ("site", samples.zeros.share)
        digest["exposure"] = extremes["exposure"].astype(np.float32)
        digest["years"] = extremes["exposure"].sum("year")
    return digest


def _scores_of(extremes: xr.Dataset, chosen: xr.DataArray, centre: float) -> xr.Dataset:
    extremes = extremes.isel(site=np.isin(extremes["site"], chosen["site"]))
    estimates = chosen.sel(site=extremes["site"]).to_numpy()
    return summed_scores(extremes, Samples.of(extremes).whole, estimates, centre)


def observe_fields(bands: Bands, points: np.ndarray, runner: Runner) -> Latent:
    shape = 0.0
    for turn in range(1, _TURNS + 1):  # the penalty's centre moves to the network's own shape
        centre, label = shape, f"Pooling shapes {turn}/{_TURNS}"
        digest = in_site_order(
            map_bands(runner, label, _penalized_fits, bands, centre, turn == _TURNS)
        )
        estimates, counts = digest["estimates"].to_numpy(), digest["n"].to_numpy()
        is_gev, fitted = "threshold" not in digest, np.isfinite(estimates[:, 2])
        if fitted.sum() < MIN_SITES:
            raise too_little_data(not is_gev, len(counts), counts.max(), fitted.sum(), MIN_SITES)
        mean = np.average(estimates[fitted, 2], weights=counts[fitted])
        shape = round(np.clip(mean, -0.6, 0.8) * 50) / 50  # so that its calibration is reused
    sites = calibrated(estimates, counts, is_gev, centre)
    fields, link, roots, base_units = (_gev_fields if is_gev else _peak_fields)(
        digest, sites, points
    )
    errors = _site_errors(bands, digest, roots, points, centre, runner)
    typical = float(np.exp(np.log(base_units).mean()))
    errors = errors.mixed(*(_into_fields(link, each) for each in (typical, base_units)))
    fields = (replace(fields[0], follows_terrain=not link.lower_tail), *fields[1:])
    typical_log_scale = float(np.log(typical * (link.matrix[0, 0] or 1)))
    latent = Latent(fields, link, errors, fitted, typical_log_scale, int(counts[fitted].sum()))
    if is_gev:
        blocks, shares = (
            digest["years"].to_numpy() * digest.blocks_per_year,
            digest["zero_share"].to_numpy(),
        )
        # A site may be too often dry to be fitted, and yet tell how often that is.
        blocks *= fitted | ((shares > 0) & (blocks >= MIN_COUNT))
        return replace(latent, zeros=ZeroShares.of(points, shares, blocks))
    # It is the scale of yearly maxima, σ·λ^ξ, that is taken to owe nothing to the shape.
    mixing = np.eye(len(fields))
    mixing[1, 2] = np.log(counts[fitted].sum() / digest["years"][fitted].sum().item())
    return latent.mixed(mixing)


def _site_errors(
    bands: Bands,
    digest: xr.Dataset,
    roots: np.ndarray,
    points: np.ndarray,
    centre: float,
    runner: Runner,
) -> SiteErrors:
    """Find how much of their errors the sites share, from the yearly scores of a sample of them."""
    fitted = np.isfinite(digest["estimates"].to_numpy()[:, 2])
    chosen = np.sort(np.concatenate(training_blocks(points, np.flatnonzero(fitted))))
    estimates, exposure = digest["estimates"][chosen], digest["exposure"].to_numpy().astype(float)
    parts = map_bands(runner, "Finding shared storms", _scores_of, bands, estimates, centre)
    summed, scored = in_site_order(parts), exposure[chosen]
    several = "threshold" in digest or digest.blocks_per_year > 1
    if not several:  # a year that is partial, or dry, has no score
        scored *= summed["counts"].to_numpy() > 0
    axes, processes = fit_processes(yearly_scores(summed, scored), scored, points[chosen], several)
    # Any further source of error is each site's own.
    loadings = np.dstack([roots[..., :3] @ axes, roots[..., 3:]])
    processes += (UNSHARED,) * (roots.shape[2] - 3)
    return SiteErrors.of(loadings, processes, exposure, digest["n"].to_numpy() * fitted)


def _into_fields(link: Link, base_units: np.ndarray | float) -> np.ndarray:
    """The matrices that turn errors into those of the fields. The base's error comes in scales,
    and one scale is `base_units` of the first field."""
    matrices = np.tile(np.eye(link.matrix.shape[1]), (*np.shape(base_units), 1, 1))
    matrices[..., 0, 0] = base_units
    if link.logged:  # the second field is then the log scale less the first
        matrices[..., 1, 0] -= base_units
    return matrices


def _linear_unit(base: np.ndarray, log_scale: np.ndarray) -> float:
    """Makes a field that cannot be logged free of units, and about as variable as one that can."""
    return 2 * max(float(np.nanstd(base)), float(np.exp(np.nanmedian(log_scale))))


def _gev_fields(digest: xr.Dataset, sites: Calibrated, points: np.ndarray) -> _Observed:
    roots = symmetric_power(sites.covariance, 0.5)
    matrix = np.eye(4, 3)
    logged = bool(
        digest["least"].min() >= 0 and np.nanmin(sites.location / np.exp(sites.log_scale)) > 0.2
    )
    if logged:
        dispersion = sites.log_scale - np.log(sites.location)
        base_units = _pooled_scale(dispersion, sites, points)
        matrix[1, 0] = 1
        # The log of an unbiased value is low.
        concavity = 0.5 * base_units**2 * sites.covariance[:, 0, 0]
        base = Field.of("log_location", np.log(sites.location) + concavity, 0.4)
        scale = Field.of("log_dispersion", dispersion - concavity, learnt_priors.DISPERSION_SPREAD)
    else:
        matrix[0, 0] = unit = _linear_unit(sites.location, sites.log_scale)
        base_units = _pooled_scale(sites.log_scale, sites, points) / unit
        base = Field.of("scaled_location", sites.location / unit, 0.4)
        scale = Field.of("log_scale", sites.log_scale, 0.4)
    offset = np.array([0, 0, 0, np.log(digest.blocks_per_year)])
    link = Link(offset, matrix, False, logged, digest.lower_tail)
    return (
        (base, scale, Field.of("shape", sites.shape, learnt_priors.SHAPE_SPREAD)),
        link,
        roots,
        base_units,
    )


def _observed_rate(
    count: np.ndarray, years: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A normal stand-in for each Poisson count: a log rate, and its precision.

    The log of a small count is biased, and of zero undefined, so the likelihood is linearised
    about the count to be expected from the station and its neighbours together.
    """
    around = years * _neighbourhood_mean((count + 0.05) / years, points)
    unevenness = max(np.nansum((count - around) ** 2 - around) / np.nansum(around**2), 0.01)
    expected = around * (1 + unevenness * count) / (1 + unevenness * around)
    return np.log(expected / years) + (count - expected) / expected, expected


def common_threshold(
    extremes: xr.Dataset, thresholds: np.ndarray, counts: np.ndarray
) -> float | None:
    """The one threshold that serves all sites, if there is one. Those not counted have NaN.

    Rounding may have moved a fixed one by part of a step, so it is that of most of the peaks.
    """
    if not extremes.fixed_threshold and np.nanmin(thresholds) < np.nanmax(thresholds):
        return None
    known = np.isfinite(thresholds)
    return float(np.quantile(thresholds[known], 0.5, weights=counts[known], method="inverted_cdf"))


def _peak_fields(digest: xr.Dataset, sites: Calibrated, points: np.ndarray) -> _Observed:
    # A station with too few peaks to fit still tells of the rate; without it the rate runs high.
    threshold = digest["threshold"].to_numpy()
    years = np.where(np.isfinite(threshold), digest["years"], np.nan)
    count = digest["n"].to_numpy()
    log_rate, expected = _observed_rate(count, years, points)
    roots = np.zeros((len(count), 3, 3))
    roots[:, :2, :2] = symmetric_power(sites.covariance[:, 1:, 1:], 0.5)
    roots[:, 2, 2] = np.nan_to_num(expected**-0.5)
    shape = Field.of("shape", sites.shape, learnt_priors.SHAPE_SPREAD)
    lowest, matrix = np.nanmin(threshold), np.eye(4)
    if (common := common_threshold(digest, threshold, count)) is not None:
        link = Link(
            np.array([common, 0, 0, 0]), matrix[:, [3, 1, 2]], True, False, digest.lower_tail
        )
        fields = (
            Field.of("log_rate", log_rate, 0.7),
            Field.of("log_scale", sites.log_scale, 0.3),
            shape,
        )
        return fields, link, roots[:, [2, 0, 1]], np.ones(len(count))
    # A quantile fixes the count of exceedances, so chance in the count of storms, and in their
    # length, moves the threshold instead. The scale and the rate slide along the GPD with it.
    lengths = np.maximum(1 - count.sum() / digest["n_exceedances"].to_numpy()[count > 0].sum(), 0)
    roots = np.pad(roots, [(0, 0), (1, 0), (0, 1)])
    slide = roots[:, 3, 2, None] * [0, 0, 1, np.sqrt(lengths)]
    roots[:, 0] = slide
    roots[:, 1] += slide * np.nanmean(sites.shape)
    roots[:, 3] -= slide
    if logged := bool(lowest > 0 and np.nanmin(threshold / np.exp(sites.log_scale)) > 0.2):
        matrix[1, 0] = 1
        base = Field.of("log_threshold", np.log(threshold), 0.4)
        scale = Field.of(
            "log_dispersion", sites.log_scale - base.values, learnt_priors.DISPERSION_SPREAD
        )
        base_units = _pooled_scale(scale.values, sites, points)
    else:
        matrix[0, 0] = unit = _linear_unit(threshold, sites.log_scale)
        base_units = _pooled_scale(sites.log_scale, sites, points) / unit
        base = Field.of("scaled_threshold", threshold / unit, 0.4)
        scale = Field.of("log_scale", sites.log_scale, 0.4)
    link = Link(np.zeros(4), matrix, True, logged, digest.lower_tail)
    return (base, scale, shape, Field.of("log_rate", log_rate, 0.15)), link, roots, base_units
