"""What the `kriged` model says of itself: parameters, warnings, variograms and method."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from evgrid.charts import Chart, Mark, Section
from evgrid.errors import listing
from evgrid.margins.levels import LevelRequest
from evgrid.models.interface import Terrain
from evgrid.models.kriged.hyperparameters import Posterior
from evgrid.models.kriged.surface import KrigedFields, KrigedSurface
from evgrid.spatial.geometry import SAME_PLACE_KM

METHOD = (
    "Each site was fitted by maximum likelihood, corrected for the bias of a short record. The "
    "parameters were then kriged together as noisy observations of smooth fields, with errors that "
    "are correlated between sites because one storm hits many. Each field's variance, range and "
    "smoothness were averaged over their uncertainty. For rain with an elevation, local variation "
    "may grow with the relief. The bounds cover sampling error, interpolation and that uncertainty."
)
_PLAIN_WORDS = {"location": "extremes", "threshold": "threshold", "shape": "tail", "rate": "rate"}
_BINS = 12


def site_notes(surface: KrigedSurface, terrain: Terrain, set_apart: bool = True) -> list[str]:
    notes, ids, points = [], terrain.stations, terrain.sites.points
    fields = surface.network.latent.fields
    peculiar = np.array([field.peculiar for field in fields]) > 0
    odd = np.flatnonzero(peculiar.any(axis=0))
    if ids is not None:
        distances, nearest = KDTree(points).query(points, 2)
        close = np.flatnonzero(distances[:, 1] <= SAME_PLACE_KM)
        if twins := sorted({tuple(sorted(pair)) for pair in nearest[close].tolist()}):
            pairs = listing(f"{ids[i]} and {ids[j]}" for i, j in twins)
            notes.append(
                f"Some stations share a position ({pairs}) and are treated as noisy repeats."
            )
    if ids is not None and odd.size:
        named = [
            f"{ids[i]} ({_oddity(surface, int(i), int(peculiar[:, i].argmax()))})" for i in odd
        ]
        say = "keeps its own levels but has little say in" if set_apart else "may be bending"
        notes.append(
            f"At odds with their neighbours: {listing(named)}. Each {say} the map. "
            "Check its units, position and largest values; if it is "
            "sound, the map is wrong around it and lacks a covariate."
        )
    elif odd.size and set_apart:
        notes.append(
            f"{odd.size:,} cells are at odds with their neighbours, and inform only themselves."
        )
    return notes


def notes_on(surface: KrigedSurface, terrain: Terrain, log_bayes_factor: float) -> list[str]:
    notes = site_notes(surface, terrain)
    if log_bayes_factor < np.log(3):
        notes.append(
            "No spatial structure was found: near sites are no more alike than far ones. The map "
            "says little beyond the regional mean and any covariates' trend."
        )
    return notes


def _oddity(surface: KrigedSurface, site: int, field: int) -> str:
    latent = surface.network.latent
    noun = _PLAIN_WORDS.get(latent.fields[field].name.split("_")[-1], "spread")
    mirrored = latent.link.lower_tail and noun in ("extremes", "threshold")
    return f"{'high' if (surface.departures[field, site] > 0) != mirrored else 'low'} {noun}"


def scores_of(surface: KrigedSurface, log_bayes_factor: float) -> dict[str, float]:
    factor = {"log_bayes_factor_spatial": log_bayes_factor}
    return factor | held_out_coverage(surface, surface.request.interval)


def held_out_coverage(surface: KrigedFields, interval: float) -> dict[str, float]:
    """Each field's share of sites that lie within the bounds that the others give."""
    z = ndtri(0.5 + interval / 2)
    return {
        f"held_out_coverage.{field.name}": float(np.mean(np.abs(own[np.isfinite(own)]) < z))
        for field, own in zip(surface.network.latent.fields, surface.departures, strict=True)
    }


def parameters_of(
    surface: KrigedSurface,
    posteriors: list[Posterior],
    coupling: tuple[float, float],
    covariate_names: tuple[str, ...],
) -> dict[str, dict[str, float]]:
    (first, second, *_), (slope, sd) = surface.network.latent.fields, coupling
    entry = _entry(slope + sd * ndtri(surface.request.chances), float(sd))
    table = field_parameters(surface, posteriors, covariate_names, surface.request)
    for key in ("estimate", "lower", "upper"):
        table["shape.mean"][key] += surface.shape_offset
    return table | {f"{second.name}.per_{first.name}": entry}


def field_parameters(
    surface: KrigedFields,
    posteriors: list[Posterior],
    covariate_names: tuple[str, ...],
    request: LevelRequest,
) -> dict[str, dict[str, float]]:
    """Each field's mean (at the gauges' mean covariates), slopes per unit, and hyperparameters."""
    network, (coefficients, covariance) = surface.network, surface.coefficients
    tails = request.chances
    scaling = np.concatenate([[1], 1 / network.trend.spread])
    estimates = coefficients.reshape(len(posteriors), -1) * scaling
    estimates[:, 0] += network.means
    deviations = np.sqrt(covariance.diagonal()).reshape(estimates.shape) * scaling
    terms = ["mean", *(f"per_{name}" for name in covariate_names)]
    table = {}
    for i, (field, posterior) in enumerate(zip(network.latent.fields, posteriors, strict=True)):
        for term, estimate, sd in zip(terms, estimates[i], deviations[i], strict=True):
            if sd > 0:  # else the covariate is not in use
                table[f"{field.name}.{term}"] = _entry(estimate + sd * ndtri(tails), float(sd))
        for term, draws in posterior.draws.items():
            quantiles = np.quantile(draws, tails, weights=posterior.weights, method="inverted_cdf")
            sd = np.sqrt(np.cov(draws, aweights=posterior.weights, ddof=0))
            table[f"{field.name}.{term}"] = _entry(quantiles, float(sd))
    return table


def _entry(quantiles: np.ndarray, sd: float) -> dict[str, float]:
    estimate, lower, upper = quantiles.tolist()
    return {"estimate": estimate, "sd": sd, "lower": lower, "upper": upper}


def variograms_of(surface: KrigedSurface) -> list[Section]:
    """Of what the trend leaves, beside what the model expects of the same pairs."""
    charts, overview = [], surface.network[surface.patches.overview()]
    slopes = surface.coefficients[0].reshape(len(surface.covariances), -1)
    for index, (field, model) in enumerate(
        zip(overview.latent.fields, surface.covariances, strict=True)
    ):
        network = overview[np.flatnonzero(np.isfinite(field.values) & (field.peculiar == 0))]
        among = network.trend.pairs(network.places, network.places)
        pairs = np.triu(among.distances <= np.quantile(among.distances, 0.6), 1)
        if not pairs.any():
            continue
        distances = among.distances[pairs]
        trend = network.trend.design(network.places) @ slopes[index]
        residuals = network.latent.fields[index].values - trend
        edges = np.quantile(distances, np.linspace(0, 1, _BINS + 1)[1:-1] ** 1.7)
        which = np.unique(np.searchsorted(edges, distances), return_inverse=True)[1]
        errors = network.latent.errors.covariance(among.distances, [index])[0, :, 0]
        variances = model.variances(among.ruggedness[0])
        of_field = (variances + variances[:, None]) / 2 - model.between(among)
        of_errors = (errors.diagonal() + errors.diagonal()[:, None]) / 2 - errors
        seen = (residuals - residuals[:, None]) ** 2 / 2
        lag, observed, expected, alone = (
            np.bincount(which, values[pairs]) / np.bincount(which)
            for values in (among.distances, seen, of_field + of_errors, of_field)
        )
        marks = [
            Mark("line", "own", lag, expected, "with sampling error"),
            Mark("line", "model", lag, alone, "the field"),
            Mark("points", "data", lag, observed, "pairs of sites"),
            Mark("line", "guide", [0, lag[-1]], [0, 0]),
        ]
        title = field.name.replace("_", " ").capitalize()
        charts.append(Chart(title, "Distance (km)", "Semivariance", marks))
    note = (
        "Of each field, less its trend. The points should follow the line that includes sampling "
        "error."
    )
    return [Section("Variograms", note, charts)] if charts else []
