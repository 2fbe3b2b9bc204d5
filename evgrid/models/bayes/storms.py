"""The adjustment for storms that sites share.

The years observed were wetter or drier than the climate over whole regions at once. So the sites'
likelihoods are taken at the fields plus a normal error that is correlated between sites. Part of
each site's sampling error is thereby counted twice, and the likelihood is raised to a power that
takes it out again. Together they give the errors the covariance that `kriged` finds from the yearly
scores, while each likelihood keeps its shape and its unbiased score.
"""

import numpy as np

from evgrid.models.kriged.site_errors import SiteErrors

# A sharper likelihood would lean on the small-sample bias of each site's own best fit.
_LEAST_UNSHARED = 0.4


def shared_errors(errors: SiteErrors, distances: np.ndarray) -> tuple[np.ndarray, float]:
    """Their loadings, over (field × site, normal), and the likelihood's power."""
    sizes = np.linalg.norm(errors.weights, axis=1)
    per_size = 1 / np.where(sizes > 0, sizes, np.inf)
    spectra = []
    for process, shared in zip(errors.processes, errors.shared(distances), strict=True):
        correlation = shared * np.outer(per_size, per_size)
        np.fill_diagonal(correlation, process.variance)
        spectra.append(np.linalg.eigh(correlation))
    unshared = float(np.clip(np.median([values for values, _ in spectra[:3]]), _LEAST_UNSHARED, 1))
    roots = [(axes * np.sqrt((values - unshared).clip(0))) @ axes.T for values, axes in spectra]
    loadings = np.einsum("fk,i,kij->fikj", errors.loadings, sizes, np.array(roots))
    return loadings.reshape(-1, len(roots) * len(distances)), 1 / unshared
