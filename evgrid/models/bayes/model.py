"""The `bayes` model, from extremes to a surface."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from evgrid.events.bands import Bands, whole
from evgrid.events.samples import Samples
from evgrid.models.bayes import account
from evgrid.models.bayes.chains import sample
from evgrid.models.bayes.checks import predictive_checks, sections_of
from evgrid.models.bayes.comparison import compare
from evgrid.models.bayes.covariates import Covariates
from evgrid.models.bayes.notes import notes_on, unconverged_note
from evgrid.models.bayes.posterior import quantities
from evgrid.models.bayes.specification import Specification, specify
from evgrid.models.bayes.stored import draws_tree
from evgrid.models.bayes.surface import BayesSurface
from evgrid.models.interface import Context, Fitted
from evgrid.models.kriged.account import site_notes
from evgrid.models.kriged.model import fit_kriged
from evgrid.models.kriged.surface import KrigedSurface
from evgrid.models.mixing import CAVEAT
from evgrid.study import Kriged
from evgrid.study_bayes import Bayes


def prepared(
    bands: Bands, settings: Bayes, context: Context
) -> tuple[Specification, xr.Dataset, KrigedSurface]:
    """The kriged model gives the sampler its start, the sites' shared errors and the outliers."""
    assert context.terrain
    extremes = whole(bands)
    kriged = fit_kriged(bands, Kriged(), replace(context, notes=[])).surface
    assert isinstance(kriged, KrigedSurface)
    odd = np.any([field.peculiar for field in kriged.network.latent.fields], axis=0)
    derived = kriged.network.trend.terrain_columns is not None
    covariates = Covariates.of(
        settings, context.terrain, extremes, odd & settings.screen, derived, context.seed
    )
    return specify(settings, extremes, kriged, covariates), extremes, kriged


def fit_bayes(bands: Bands, settings: Bayes, context: Context) -> Fitted:
    model, extremes, kriged = prepared(bands, settings, context)
    seed, runner, request = context.seed, context.runner, context.request
    sampled = sample(model, settings.chains, settings.max_draws, seed, runner)
    comparison = (
        compare(settings, model, extremes, kriged, seed, runner) if settings.compare else []
    )
    surface = BayesSurface(
        model,
        sampled.guide,
        sampled.draws,
        sampled.converged,
        reach=kriged.reach,
        fitted=kriged.network.latent.fitted,
        discordance=kriged.discordance,
        zeros=kriged.network.latent.zeros,
        request=request,
        units=context.units,
        seed=seed,
    )
    named = quantities(sampled.draws, model)
    checks, shares = predictive_checks(model, sampled.draws, Samples.of(extremes).whole, context)
    context.notes.extend(site_notes(kriged, model.covariates.terrain, settings.screen))
    context.notes.extend(notes_on(settings, model, named, comparison))
    if not sampled.converged:
        context.notes.insert(0, unconverged_note(sampled))
    mixed = {"max_rhat": sampled.max_rhat, "min_ess": sampled.min_ess, "steps": sampled.iterations}
    in_use = [model.covariates.names[i] for field in model.margin.fields for i in field.columns]
    return Fitted(
        surface.at_sites,
        account.method_of(settings, sampled),
        surface,
        account.parameters_of(model, named, request.chances),
        scores=mixed | shares,
        sections=partial(sections_of, named, checks, comparison),
        tables={"comparison": comparison} if comparison else {},
        draws=partial(draws_tree, model, sampled, context),
        caveat="" if sampled.converged else CAVEAT,
        covariates=tuple(dict.fromkeys(in_use)),
    )
