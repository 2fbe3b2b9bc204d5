"""Each site as the others predict it, under the approximation that guides the sampler."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from evgrid.models.bayes.posterior import Draws
from evgrid.models.bayes.sampler import Guide
from evgrid.models.bayes.specification import Specification
from evgrid.models.bayes.warmup import spread_out, with_spatial
from evgrid.study_bayes import GAUGE_MEAN

STATES = 20


def left_out(
    model: Specification, guide: Guide, draws: Draws
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For some draws of the hyperparameters, the fields' mean over (site, field) and covariance."""
    prior, (count, sites) = model.problem.prior, model.peculiar.shape
    terms, own, states = draws.terms.shape[-1], np.arange(sites), draws.pooled(STATES)
    # All that lies between a centre and the value of an ungauged place there.
    noise = spread_out(guide.covariances) + prior.loadings[:, terms:] @ prior.loadings[:, terms:].T
    shift, widening = _without_gauge_mean(model, draws)

    def by_site(matrix: np.ndarray) -> np.ndarray:
        return matrix.reshape(count, sites, count, sites)[:, own, :, own]

    for scores in states.scores:
        factor = cho_factor(with_spatial(prior, scores, guide.fixed))
        precision = cho_solve(factor, np.eye(count * sites))
        weights, explained = precision @ (guide.centres - prior.mean), noise @ precision
        taken = np.eye(count) - by_site(explained)
        undone = taken @ np.linalg.inv(by_site(precision))
        mean = (guide.centres - noise @ weights).reshape(count, sites).T
        mean = mean - np.einsum("iab,bi->ia", undone, weights.reshape(count, sites))
        covariance = by_site(noise - explained @ noise) + undone @ taken.swapaxes(1, 2)
        yield mean + shift, (covariance + covariance.swapaxes(1, 2)) / 2 + widening


def _without_gauge_mean(model: Specification, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """A site's own mean is hidden with it, and is known only as well as the others tell."""
    covariates, fields = model.covariates, model.margin.fields
    if not covariates.gauge_mean:
        return np.zeros(()), np.zeros(())
    column, slopes = covariates.names.index(GAUGE_MEAN), np.zeros(len(fields))
    for index, field in enumerate(fields):
        if (term := field.term_of(column)) is not None:
            slopes[index] = draws.terms_of(model, index)[..., term].mean()
    logs, doubt = covariates.hidden_means()
    shift = np.outer(np.exp(logs) - covariates.at_sites[:, column], slopes)
    return shift, (np.exp(logs) * doubt)[:, None, None] ** 2 * np.outer(slopes, slopes)
