"""Find the approximation that guides the sampler, and start chains from it."""

import copy
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from evgrid.errors import InputError
from evgrid.models.bayes.likelihood import Data, evaluated
from evgrid.models.bayes.sampler import (
    REACH,
    Guide,
    Prior,
    add_covariance,
    cheap_density,
    run_chain,
    wander,
)

_LEAST_INFORMATION = 0.05  # of what a site's record would usually hold
_NEWTON_STEPS = 40
_WARMUP = 80


@dataclass(frozen=True)
class Problem:
    """`start` has the whole line as its support, and `errors` are rough; both (field, site)."""

    data: Data
    prior: Prior
    start: np.ndarray
    errors: np.ndarray


@dataclass
class Chain:
    scores: np.ndarray
    normals: np.ndarray
    random: np.random.Generator
    tuning: np.ndarray = field(default_factory=lambda: np.array([-0.7, 0.0]))

    def run(
        self, problem: Problem, guide: Guide, draws: int, thinning: int = 1, adapt: bool = False
    ) -> np.ndarray | None:
        """The rows of `run_chain`; None if it stands where there is no likelihood."""
        out = np.empty((draws, self.scores.size + sum(problem.prior.loadings.shape) + 2))
        state = (self.scores, self.normals, self.tuning, self.random)
        able = run_chain(problem.data, problem.prior, guide, *state, thinning, adapt, out)
        return out if able else None

    def settled(self, problem: Problem, guide: Guide) -> bool:
        """Draws the normals in until there is a likelihood, if that is possible."""
        for factor in (1, 0.5, 0.5, 0):
            self.normals *= factor
            if self.run(problem, guide, 0) is not None:
                return True
        return False


def with_spatial(prior: Prior, scores: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`matrix`, plus the covariance of the spatial parts."""
    lower = np.zeros_like(matrix)
    for part, own in enumerate(scores):
        add_covariance(prior, part, own, lower, prior.spatial[part] * len(prior.distances))
    return matrix + lower + np.tril(lower, -1).T


def spread_out(blocks: np.ndarray) -> np.ndarray:
    """From (site, field, field) to a matrix over the fields end to end."""
    sites, count, _ = blocks.shape
    matrix, own = np.zeros((count, sites, count, sites)), np.arange(sites)
    matrix[:, own, :, own] = blocks
    return matrix.reshape(count * sites, -1)


def _approximation(problem: Problem, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centres and precisions that have the likelihood's mean slope and curvature at `draws`."""
    _, slopes, curvatures = (
        problem.data.power * np.mean(each, axis=0)
        for each in zip(*(evaluated(problem.data, fields) for fields in draws), strict=True)
    )
    units = problem.errors.T[:, :, None] * problem.errors.T[:, None, :]
    values, axes = np.linalg.eigh(curvatures * units)
    values = np.maximum(np.abs(values), _LEAST_INFORMATION)
    precisions = (axes * values[:, None]) @ axes.swapaxes(1, 2) / units
    steps = np.linalg.solve(precisions, slopes.T[..., None])[..., 0].T
    return draws.mean(axis=0) + steps, precisions


def _mode(problem: Problem, scores: np.ndarray) -> np.ndarray:
    """Of the fields given the hyperparameters, by Newton's method."""
    prior, shape = problem.prior, problem.start.shape
    covariance = with_spatial(prior, scores, prior.loadings @ prior.loadings.T)

    def kriged(centres: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The fields, and the prior's pull on them."""
        weights = cho_solve(cho_factor(covariance + noise), centres.ravel() - prior.mean)
        return np.array([centres.ravel() - noise @ weights, weights])

    def height(state: np.ndarray) -> float:
        likelihood = problem.data.power * evaluated(problem.data, state[0].reshape(shape))[0].sum()
        return float(likelihood - 0.5 * (state[0] - prior.mean) @ state[1])

    state = kriged(problem.start, np.diag(0.01 * problem.errors.ravel() ** 2))
    if not np.isfinite(reached := height(state)):
        raise InputError(
            "model: the priors leave no scale and shape that fit every site's extremes. Widen "
            "them, or use `scale: {link: log}`."
        )
    for _ in range(_NEWTON_STEPS):
        centres, precisions = _approximation(problem, state[0].reshape(1, *shape))
        step = kriged(centres, spread_out(np.linalg.inv(precisions))) - state
        tries = (state + step / 2**halvings for halvings in range(20))
        state = next((tried for tried in tries if height(tried) >= reached), state)
        reached, before = height(state), reached
        if reached - before < 0.02:
            break
    return state[0].reshape(shape)


def _guide(problem: Problem, draws: np.ndarray, scores: np.ndarray, spreads: np.ndarray) -> Guide:
    (centres, precisions), prior = _approximation(problem, draws), problem.prior
    covariances, sites = np.linalg.inv(precisions), len(prior.distances)
    fixed = prior.loadings @ prior.loadings.T + spread_out(covariances)
    whole, missed = with_spatial(prior, scores, fixed), centres.ravel() - prior.mean
    margins, residuals = np.empty((len(scores), sites, sites)), np.empty((len(scores), sites))
    for part, index in enumerate(prior.spatial):
        own = np.arange(centres.size) // sites == index
        cross = whole[~own][:, own]
        gain = cho_solve(cho_factor(whole[~own][:, ~own]), cross).T if cross.size else cross.T
        margins[part] = fixed[own][:, own] - gain @ cross
        residuals[part] = missed[own] - gain @ missed[~own]
    roots = np.linalg.cholesky(covariances)
    blocks = (precisions, covariances, roots, roots.swapaxes(1, 2))
    parts = (centres.ravel(), *blocks, fixed, margins, residuals)
    return Guide(*map(np.ascontiguousarray, (*parts, scores.copy(), spreads.copy())))


def _explore(
    prior: Prior, guide: Guide, steps: int, bold: bool, random: np.random.Generator
) -> None:
    """Fit the guide's Student laws to the approximate posterior."""
    for part, size in enumerate(prior.sizes):
        scores, seen = guide.middles[part].copy(), np.empty((steps, size))
        density = cheap_density(prior, guide, part, scores)
        for step in range(steps):
            stride = 1.0 if bold else 0.7 ** (step % 7)
            density = wander(prior, guide, part, scores, density, stride, random)
            seen[step] = scores[:size]
        seen, spread = seen[0 if bold else steps // 3 :], guide.spreads[part, :size, :size]
        guide.middles[part, :size] = seen.mean(axis=0)
        spread[:] = np.linalg.cholesky(np.cov(seen.T) + 0.05 * spread @ spread.T)


def find_guide(problem: Problem, seed: int) -> tuple[Guide, Chain]:
    """With a chain that has a likelihood under it."""
    prior, random = problem.prior, np.random.default_rng([seed, 0])
    scores = np.zeros((len(prior.spatial), 3))
    spreads = np.tile(np.eye(3), (len(scores), 1, 1))
    for steps in (100, 100, 150):
        guide = _guide(problem, _mode(problem, scores)[None], scores, spreads)
        _explore(prior, guide, steps, False, random)
        scores, spreads = guide.middles, guide.spreads
    guide = _guide(problem, _mode(problem, scores)[None], scores, spreads)
    size = sum(prior.loadings.shape) + len(scores) * len(prior.distances)
    chain = Chain(scores.copy(), np.zeros(size), random)
    for length in (30, 60):
        if (rows := chain.run(problem, guide, length, adapt=True)) is None:
            raise InputError("model: the sampler found no start. Use the default links and priors.")
        fields = rows[length // 4 :, scores.size :][:, : problem.start.size]
        better = _guide(
            problem, fields.reshape(-1, *problem.start.shape), guide.middles, guide.spreads
        )
        _explore(prior, better, length * (6 * prior.sizes.max(initial=2) - 7), True, random)
        if (moved := replace(chain, normals=chain.normals.copy())).settled(problem, better):
            guide, chain = better, moved
    return guide, chain


def start_chain(number: int, problem: Problem, guide: Guide, pilot: Chain, seed: int) -> Chain:
    """From wider than the posterior, so that R̂ can tell if the chains have not met."""
    random = np.random.default_rng([seed, 1 + number])
    steps = np.einsum("pij,pj->pi", guide.spreads, random.standard_normal(guide.middles.shape))
    scores = np.clip(guide.middles + 1.5 * steps, 0.1 - REACH, REACH - 0.1)
    chain = Chain(scores, random.standard_normal(pilot.normals.size), random, pilot.tuning.copy())
    if not chain.settled(problem, guide):
        chain = replace(copy.deepcopy(pilot), random=random)
    chain.run(problem, guide, _WARMUP, adapt=True)
    return chain
