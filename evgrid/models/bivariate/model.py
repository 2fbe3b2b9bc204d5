"""The `bivariate` model, as the pipeline sees it."""

from functools import partial

import xarray as xr

from evgrid.events.bands import Bands
from evgrid.models.bivariate.account import Describer
from evgrid.models.bivariate.sites import site_layers
from evgrid.models.interface import Context, Fitted
from evgrid.models.joint.review import check_any_copula, with_accounts
from evgrid.study_joint import Bivariate

_METHODS = {
    "two-stage": "Each margin was fitted alone, and then the copula to their probabilities",
    "rank": "Each margin was fitted alone, and the copula to the ranks",
    "joint": "The margins and the copula were fitted together (the validation fits each alone)",
}


def fit_bivariate(extremes: Bands, settings: Bivariate, context: Context) -> Fitted:
    request, variables = context.request, context.variables

    def review(fitted: Fitted, sites: xr.Dataset, sample: xr.Dataset) -> Fitted:
        check_any_copula(sites)
        return with_accounts(
            fitted, sites, sample, context, Describer(settings, variables, request).describe_site
        )

    return Fitted(
        partial(
            site_layers, settings=settings, request=request, variables=variables, seed=context.seed
        ),
        f"An extreme-value copula joins the two at each site. {_METHODS[settings.method]}, "
        "by maximum likelihood. Joint bounds cover the margins and the strength of the dependence, "
        "but not the choice of copula.",
        review=review,
    )
