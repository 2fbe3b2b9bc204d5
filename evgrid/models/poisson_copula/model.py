"""The `poisson-copula` model, as the pipeline sees it."""

from dataclasses import replace

import numpy as np
import xarray as xr

from evgrid.errors import InputError, listing
from evgrid.events.bands import Bands
from evgrid.events.pairing import margins_of
from evgrid.models.interface import Context, Fitted
from evgrid.models.joint.review import check_any_copula, with_accounts
from evgrid.models.mixing import CAVEAT
from evgrid.models.poisson_copula.account import Describer
from evgrid.models.poisson_copula.posterior import Series
from evgrid.models.poisson_copula.prior import EmptyPrior, region
from evgrid.models.poisson_copula.quadrature import gridded
from evgrid.models.poisson_copula.sites import Fitter
from evgrid.status import Status
from evgrid.study_joint import PoissonCopula, of_side

_METHOD = (
    "Here it is the logarithm of each peak over its threshold that follows it. Each site has its "
    "own posterior, from a prior that is flat over the region that the study's statements allow."
)
_LINKS = {
    "gumbel": " Gumbel's copula joins the sizes of the storms in which both are exceeded.",
    "crenc": " A CrEnC copula joins the sizes of the storms in which both are exceeded.",
}


def fit_poisson_copula(extremes: Bands, settings: PoissonCopula, context: Context) -> Fitted:
    for side in (0, 1):
        if reference := (prior := of_side(settings.prior, side)).reference:
            try:
                region(prior, reference.level, 1)
            except EmptyPrior as error:
                raise _empty(error) from None
    fitter = Fitter(settings, context.request, context.variables, context.units, context.seed)

    def review(fitted: Fitted, sites: xr.Dataset, sample: xr.Dataset) -> Fitted:
        _check_margins(sites, sample, settings, context.notes)
        if settings.copula:
            check_any_copula(sites)
        if not sites["scale"].count():
            return fitted
        fitted = with_accounts(fitted, sites, sample, context, Describer(fitter).describe_site)
        context.notes.extend(_notes(settings, sites))
        scores = {"max_rhat": sites["sampler_rhat"].max(), "min_ess": sites["sampler_ess"].min()}
        return replace(fitted, scores={name: float(score) for name, score in scores.items()})

    return Fitted(fitter, _METHOD + _LINKS.get(settings.copula or "", ""), review=review)


def _empty(error: EmptyPrior) -> InputError:
    return InputError(f"model.prior: the prior region is empty: {error}. Relax a statement.")


def _check_margins(
    sites: xr.Dataset, sample: xr.Dataset, settings: PoissonCopula, notes: list[str]
) -> None:
    """Say why a variable has no posterior anywhere."""
    for side, margin in enumerate(margins_of(sample)):
        own = sites.isel(variable=side, missing_dims="ignore")
        if len(low := sample["station"].to_numpy()[margin["threshold"] <= 0]):
            problem = (
                f"The threshold is not above 0 at {listing(low)}, so there are no log-excesses. "
                "Raise `events.threshold`, or add `above` to its quantile."
            )
            if not own["scale"].count():
                raise InputError(problem)
            notes.append(problem)
        for series in () if own["scale"].count() else Series.of(margin):
            try:
                if not series.problem():
                    gridded(series.values, series.region(of_side(settings.prior, side)), 20)
            except EmptyPrior as error:
                raise _empty(error) from None


def _notes(settings: PoissonCopula, sites: xr.Dataset) -> list[str]:
    notes = []
    if count := int(np.sum(sites["status"].to_numpy() == Status.UNCONVERGED)):
        notes.append(
            f"{CAVEAT} at {count:,} of {sites.sizes['site']:,} sites, whose status is "
            "`unconverged`. Do not use their results. Raise `model.max_draws`."
        )
    if settings.mode == "pooled":
        notes.append(
            "`mode: pooled` takes joint storms to be no larger than the rest. They are larger, so "
            "its AND periods are too long. Use `joint-only`."
        )
    if settings.mode == "joint-only":
        notes.append(
            "Few joint storms decide the far tail of their GPD: in simulation, AND periods of "
            "several decades came out 1.5 times too long. Compare them with `kind: bivariate`."
        )
    if settings.copula == "crenc":
        notes.append(
            "A CrEnC copula has no tail dependence, so rare joint events can be many times rarer "
            "in it than in Gumbel's. Run both before you design."
        )
    return notes
