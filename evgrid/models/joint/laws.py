"""The law that a result stores, whichever joint model made it."""

import xarray as xr

from evgrid.models.bivariate.law import bivariate_law
from evgrid.models.joint.law import Law
from evgrid.models.joint.layers import MODEL
from evgrid.models.poisson_copula.law import posterior_law


def law_of(sites: xr.Dataset, draws: int | None = None) -> Law:
    """Of sites that have a copula. With at most so many `draws`, beside the central one."""
    return (posterior_law if "draw" in sites[MODEL].dims else bivariate_law)(sites, draws)
