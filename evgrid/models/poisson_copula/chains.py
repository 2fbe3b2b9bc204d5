"""Run four chains on a problem, until they agree or reach the cap."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from evgrid.dependence.copulas.crenc import CELLS, Scaling
from evgrid.models.mixing import has_mixed, mixing
from evgrid.models.poisson_copula.quadrature import Nodes
from evgrid.models.poisson_copula.sampler import DEGREES, Problem, run_chain

CHAINS, DRAWS = 4, 1000
_WARMING, _FIRST = 150, 500  # draws a chain


@dataclass(frozen=True)
class Sampled:
    draws: np.ndarray  # `DRAWS` points, evenly from all chains
    rhat: float
    ess: float

    @property
    def converged(self) -> bool:
        return has_mixed(self.rhat, self.ess)


def sample(
    problem: Problem, margins: list[Nodes], link: np.ndarray, most: int, rng: np.random.Generator
) -> Sampled:
    """The chains start apart: from the margins' own posteriors, and at `link` for the copula."""
    starts = [rng.choice(nodes.points, CHAINS, p=nodes.weights) for nodes in margins]
    points = np.hstack([*starts, np.tile(link, (CHAINS, 1))])
    centre = np.concatenate([*(nodes.mean for nodes in margins), link])
    spread = np.eye(len(link)) / max(problem.joint, 1)
    covariance = block_diag(*(nodes.covariance for nodes in margins), spread)
    scaling = Scaling.blank(CELLS if problem.moments.size else 2)

    def advance(count: int) -> np.ndarray:
        factor, shape = np.linalg.cholesky(covariance), (CHAINS, count, 2)
        moves = rng.standard_normal((*shape, len(centre))) @ factor.T
        moves[:, :, 0] /= np.sqrt(rng.chisquare(DEGREES, (*shape[:2], 1)) / DEGREES)
        moves[:, :, 1] *= 2 / np.sqrt(len(centre))
        shared = (problem, scaling, centre, np.ascontiguousarray(np.linalg.inv(factor)))
        own = zip(points, moves, rng.exponential(size=shape), strict=True)
        return np.array([run_chain(point, *shared, *luck) for point, *luck in own])

    for _ in range(1 + 2 * len(link[:3])):
        seen = advance(_WARMING)[:, _WARMING // 3 :].reshape(-1, len(centre))
        centre, covariance = seen.mean(axis=0), 0.95 * np.cov(seen.T) + 0.05 * covariance
    draws = advance(min(_FIRST * (1 + bool(len(link))), most))
    while True:
        rhat, ess = mixing(draws)
        if has_mixed(rhat.max(), ess.min()) or draws.shape[1] >= most:
            break
        draws = np.hstack([draws, advance(min(draws.shape[1], most - draws.shape[1]))])
    kept = draws[:, np.linspace(0, draws.shape[1] - 1, DRAWS // CHAINS).astype(int)]
    return Sampled(kept.swapaxes(0, 1).reshape(DRAWS, -1), float(rhat.max()), float(ess.min()))
