"""The compiled sampler, which targets the exact posterior.

Let the sites' likelihoods be approximated by normal ones, with centres z and precisions H. The
fields then have a closed-form posterior, which is kriging, and a draw from it is a linear function
of standard normals: a draw from the prior, plus the kriging of what that misses. The chain moves
those normals and the hyperparameters, under the weight w = exact likelihood / approximate one.

Were the approximation perfect, the two would be independent and each step an independent draw. It
need not be: it sets the chain's speed, and never its target.

- Hyperparameters take some cheap steps, field by field, and the whole path is then accepted or
  not against the exact posterior (Liu's surrogate transitions).
- The normals take a Hamiltonian step, in which their own part is an exact rotation.
"""

from typing import NamedTuple

import numpy as np

from evgrid.compiled import kernel, summing_kernel, vector_exp
from evgrid.models.bayes.likelihood import Data, site_likelihoods

REACH = 12.0  # hyperparameters are held as normal scores of their priors, within ± this
JITTER = 1e-10
_DEGREES = 4
_MOST_STEPS = 24
_WANTED_LEAP, _WANTED_MOVE = 0.75, 0.3  # acceptance rates


class Prior(NamedTuple):
    """The fields, end to end, are `mean` + `loadings` @ normals + the spatial parts."""

    mean: np.ndarray
    loadings: np.ndarray
    distances: np.ndarray
    spatial: np.ndarray  # which fields have a spatial part
    sizes: np.ndarray  # how many of (sill, range, nugget) each of those has
    tables: np.ndarray  # the log of each of those, at even steps of its normal score


class Guide(NamedTuple):
    """The approximation, and what is derived from it. Blocks are over (site, field, field)."""

    centres: np.ndarray
    precisions: np.ndarray
    covariances: np.ndarray
    roots: np.ndarray
    transposed_roots: np.ndarray
    fixed: np.ndarray  # the centres' covariance, but for the spatial parts
    margins: np.ndarray  # the same for each spatial field, given the others' centres
    residuals: np.ndarray  # and its centres, less what the others predict
    middles: np.ndarray  # of the Student law that proposes its hyperparameters
    spreads: np.ndarray  # that law's lower Cholesky factor


@summing_kernel
def _forward(lower: np.ndarray, x: np.ndarray) -> None:
    for i in range(x.size):
        row, total = lower[i], 0.0
        for j in range(i):
            total += row[j] * x[j]
        x[i] = (x[i] - total) / row[i]


@kernel
def _solve(lower: np.ndarray, x: np.ndarray) -> None:
    _forward(lower, x)
    for i in range(x.size - 1, -1, -1):
        row, value = lower[i], x[i] / lower[i, i]
        x[i] = value
        for j in range(i):
            x[j] -= row[j] * value


@kernel
def _by_site(blocks: np.ndarray, x: np.ndarray) -> np.ndarray:
    sites, fields, _ = blocks.shape
    product = np.zeros(x.size)
    for a in range(fields):
        for b in range(fields):
            for i in range(sites):
                product[a * sites + i] += blocks[i, a, b] * x[b * sites + i]
    return product


@kernel
def _tabled(table: np.ndarray, score: float) -> float:
    at = (score + REACH) / (2 * REACH) * (table.size - 1)
    low = min(int(at), table.size - 2)
    return np.exp(table[low] + (at - low) * (table[low + 1] - table[low]))


@kernel
def add_covariance(prior: Prior, part: int, scores: np.ndarray, out: np.ndarray, at: int) -> None:
    """One spatial part's, to the lower triangle of the block of `out` that starts at (at, at)."""
    tables = prior.tables[part]
    sill, decay = _tabled(tables[0], scores[0]), -1 / _tabled(tables[1], scores[1])
    nugget = _tabled(tables[2], scores[2]) if prior.sizes[part] > 2 else 0.0
    for i in range(len(prior.distances)):
        row, distances = out[at + i, at:], prior.distances[i]
        for j in range(i):
            exponent = decay * distances[j]  # numbers near underflow would slow every product
            row[j] += sill * vector_exp(exponent if exponent > -40.0 else -40.0)
        row[i] += sill * (1 + JITTER) + nugget


@kernel
def _log_normal(lower: np.ndarray, residual: np.ndarray) -> float:
    white, total = residual.copy(), 0.0
    _forward(lower, white)
    for i in range(white.size):
        total -= np.log(lower[i, i]) + 0.5 * white[i] ** 2
    return total


@kernel
def cheap_density(prior: Prior, guide: Guide, part: int, scores: np.ndarray) -> float:
    """Of one field's hyperparameters under the approximation, without their prior."""
    matrix = guide.margins[part].copy()
    add_covariance(prior, part, scores, matrix, 0)
    return _log_normal(np.linalg.cholesky(matrix), guide.residuals[part])


@kernel
def wander(
    prior: Prior,
    guide: Guide,
    part: int,
    scores: np.ndarray,
    density: float,
    stride: float,
    random: np.random.Generator,
) -> float:
    """One cheap Metropolis step of `scores`. Returns their `cheap_density`.

    The proposal leaves the guide's Student law unchanged; a `stride` of 1 is a fresh draw from it.
    Some steps are shorter, and some use a wider law, since the posterior has its prior's far tails.
    """
    size, middle, spread = prior.sizes[part], guide.middles[part], guide.spreads[part]
    kind = random.random() * (size - 1.5)  # only a nugget opens a second way to fit the data
    spread = spread * (2.0 if kind > 0.9 else 1.0)
    stride *= 0.25 + 0.5 * random.random() if 0.4 < kind < 0.7 or kind > 1.2 else 1.0
    white, proposed = np.zeros(size), scores.copy()
    before = after = chi_square = change = 0.0
    for i in range(size):
        white[i] = scores[i] - middle[i]
    _forward(spread, white)
    for i in range(size):
        before += white[i] ** 2
    for i in range(_DEGREES + size):
        chi_square += random.standard_normal() ** 2 * (stride < 1 or i < _DEGREES)
    width = stride * np.sqrt((_DEGREES + before * (stride < 1)) / chi_square)
    for i in range(size):
        white[i] = np.sqrt(1 - stride**2) * white[i] + width * random.standard_normal()
        after += white[i] ** 2
        proposed[i] = middle[i]
        for j in range(i + 1):
            proposed[i] += spread[i, j] * white[j]
        change += 0.5 * (scores[i] ** 2 - proposed[i] ** 2) if abs(proposed[i]) < REACH else -np.inf
    change += 0.5 * (_DEGREES + size) * np.log((_DEGREES + after) / (_DEGREES + before))
    needed = np.log(random.random()) - change + density
    if not np.isfinite(change):
        return density
    found = cheap_density(prior, guide, part, proposed)
    if not found > needed:
        return density
    _put(scores, 0, proposed)
    return found


@kernel
def _factors(prior: Prior, guide: Guide, scores: np.ndarray) -> tuple[list[np.ndarray], float]:
    """Cholesky factors of each spatial part and then of the centres; and the centres' density."""
    sites, whole, factors = len(prior.distances), guide.fixed.copy(), []
    for part in range(len(scores)):
        own, at = np.zeros((sites, sites)), prior.spatial[part] * sites
        add_covariance(prior, part, scores[part], own, 0)
        for i in range(sites):
            row, added = whole[at + i, at:], own[i]
            for j in range(i + 1):
                row[j] += added[j]
        factors.append(np.linalg.cholesky(own))
    factors.append(np.linalg.cholesky(whole))
    return factors, _log_normal(factors[-1], guide.centres - prior.mean)


@kernel
def _weighed(
    data: Data, prior: Prior, guide: Guide, factors: list[np.ndarray], normals: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """log w, its slope in the normals, the fields, and the kriging weights behind them.

    The normals are those of the loadings, then of each spatial part, then of the centres' errors.
    """
    size, sites, terms = prior.mean.size, len(prior.distances), prior.loadings.shape[1]
    count, errors = size // sites, _by_site(guide.roots, normals[-size:])
    weights = guide.centres - errors - prior.mean - prior.loadings @ normals[:terms]
    for part in range(prior.spatial.size):
        own = factors[part] @ normals[terms + part * sites : terms + (part + 1) * sites]
        for i in range(sites):
            weights[prior.spatial[part] * sites + i] -= own[i]
    _solve(factors[-1], weights)
    missed = errors + _by_site(guide.covariances, weights)
    fields, pull = guide.centres - missed, _by_site(guide.precisions, missed)
    likelihoods, slopes = np.empty((2, sites)), np.empty(size)
    curvatures = np.empty((sites, count, count))
    site_likelihoods(
        data,
        fields.reshape((count, sites)),
        likelihoods,
        slopes.reshape((count, sites)),
        curvatures,
    )
    weight = data.power * likelihoods.sum() + 0.5 * (missed @ pull)
    slopes = data.power * slopes - pull
    through = _by_site(guide.covariances, slopes)
    _solve(factors[-1], through)
    gradient = np.empty(normals.size)
    _put(gradient, 0, through @ prior.loadings)
    for part in range(prior.spatial.size):
        at = prior.spatial[part] * sites
        _put(gradient, terms + part * sites, through[at : at + sites] @ factors[part])
    _put(gradient, normals.size - size, _by_site(guide.transposed_roots, through - slopes))
    return weight if np.isfinite(weight) else -np.inf, gradient, fields, weights


@kernel
def _put(into: np.ndarray, at: int, values: np.ndarray) -> None:
    """As a slice's assignment, which takes seconds to compile."""
    for i in range(values.size):
        into[at + i] = values[i]


@kernel
def run_chain(
    data: Data,
    prior: Prior,
    guide: Guide,
    scores: np.ndarray,
    normals: np.ndarray,
    tuning: np.ndarray,
    random: np.random.Generator,
    thinning: int,
    adapt: bool,
    out: np.ndarray,
) -> bool:
    """Advance `scores` and `normals`, and with `adapt` the `tuning`: the logs of the leap and of
    the stride. False if the start has no likelihood.

    Each row of `out` gets the scores, the fields, the loadings' normals given the data, and the
    shares of accepted moves and leaps.
    """
    parts, moves, leaps = len(scores), 0.0, 0.0
    factors, density = _factors(prior, guide, scores)
    weight, gradient, fields, weights = _weighed(data, prior, guide, factors, normals)
    if weight == -np.inf:
        return False
    cheap = np.zeros(parts)
    for part in range(parts):
        cheap[part] = cheap_density(prior, guide, part, scores[part])
    for step in range(len(out) * thinning):
        gain = adapt / np.sqrt(step + 4.0)

        proposed, tried, change = scores.copy(), cheap.copy(), 0.0
        stride = min(np.exp(tuning[1] + 0.7 * random.standard_normal()), 1.0)
        for part in range(parts):
            for _ in range(6 * prior.sizes[part] - 10):
                tried[part] = wander(
                    prior, guide, part, proposed[part], tried[part], stride, random
                )
            change += cheap[part] - tried[part]
        if parts:
            new_factors, new_density = _factors(prior, guide, proposed)
            new = _weighed(data, prior, guide, new_factors, normals)
            change += new_density - density + new[0] - weight
            if np.log(random.random()) < change:
                _put(scores.reshape(-1), 0, proposed.reshape(-1))
                factors, density, cheap, moves = new_factors, new_density, tried, moves + 1
                weight, gradient, fields, weights = new
            tuning[1] = min(tuning[1] + gain * (np.exp(min(change, 0.0)) - _WANTED_MOVE), 1.0)

        # Now and then a far shorter leap, which frees a chain that is near the support's edge.
        leap = np.exp(tuning[0]) * (0.7 + 0.5 * random.random())
        count = min(int(np.pi / 2 / np.exp(tuning[0]) + 0.7), _MOST_STEPS)
        leap *= 0.2 if random.random() < 0.05 else 1.0
        position, momentum = normals.copy(), np.empty(normals.size)
        for i in range(normals.size):
            momentum[i] = random.standard_normal()
        change = 0.5 * (position @ position + momentum @ momentum) - weight
        new, cosine, sine = (weight, gradient, fields, weights), np.cos(leap), np.sin(leap)
        for _ in range(count):
            for i in range(normals.size):
                pushed = momentum[i] + 0.5 * leap * new[1][i]
                momentum[i] = cosine * pushed - sine * position[i]
                position[i] = cosine * position[i] + sine * pushed
            new = _weighed(data, prior, guide, factors, position)
            if new[0] == -np.inf:
                break
            for i in range(normals.size):
                momentum[i] += 0.5 * leap * new[1][i]
        change += new[0] - 0.5 * (position @ position + momentum @ momentum)
        change = change if np.isfinite(change) else -np.inf
        if np.log(random.random()) < change:
            _put(normals, 0, position)
            (weight, gradient, fields, weights), leaps = new, leaps + 1
        tuning[0] = min(tuning[0] + gain * (np.exp(min(change, 0.0)) - _WANTED_LEAP), 0.45)

        if (step + 1) % thinning == 0:
            row, terms = out[step // thinning], prior.loadings.shape[1]
            _put(row, 0, scores.reshape(-1))
            _put(row, scores.size, fields)
            _put(row, scores.size + fields.size, normals[:terms] + weights @ prior.loadings)
            row[-2], row[-1], moves, leaps = moves / thinning, leaps / thinning, 0.0, 0.0
    return True
