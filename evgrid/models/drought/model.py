"""The `drought` model, from monthly totals to layers."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from evgrid.events.bands import Bands, in_site_order, map_bands
from evgrid.events.droughts import MARKS
from evgrid.models.drought import account, fields, selection
from evgrid.models.drought.forecast.layers import FORECAST_LAYERS, Nearest
from evgrid.models.drought.forecast.training import Forecasters, train
from evgrid.models.drought.sample import sample_of
from evgrid.models.drought.sites import SiteFitter
from evgrid.models.drought.surface import DroughtSurface
from evgrid.models.extrapolation import wide_gap
from evgrid.models.interface import Context, Fitted
from evgrid.models.kriged.account import field_parameters
from evgrid.models.kriged.latent import MIN_SITES
from evgrid.models.kriged.model import krige_fields
from evgrid.status import Status
from evgrid.study_drought import Drought


def fit_drought(bands: Bands, settings: Drought, context: Context) -> Fitted:
    found = fit_levels(bands, settings, context, with_forecasts=True)
    return Fitted(
        found.surface.at_sites if found.surface else found.fitter,
        account.method_of(found),
        found.surface,
        found.parameters,
        account=partial(account.account_of, found, context),
    )


def fit_levels(
    bands: Bands, settings: Drought, context: Context, with_forecasts: bool = False
) -> account.Findings:
    sample = sample_of(bands, context.runner)
    fitted = np.flatnonzero(sample.records.status == Status.OK)
    ample, tables, families = sample.records.at(fitted), [], {}
    for mark in selection.OFFERED:
        table = selection.compared(ample, mark)
        tables.append(table.assign(site=fitted[table["site"]]))
        asked = getattr(settings, mark, "auto")
        families[mark] = selection.chosen_family(table, mark) if asked == "auto" else asked
    forecasters, held_out = Forecasters(settings.forecast, {}), None
    if with_forecasts:
        forecasters, held_out = train(sample, settings.forecast, context.runner)
    of_marks = {mark: families[mark] for mark in MARKS}
    fitter = SiteFitter(of_marks, forecasters, context.request, context.units, context.seed)
    surface, parameters = None, dict[str, dict[str, float]]()
    if context.terrain:
        surface = _surface(bands, fitter, context, parameters)
    compared = pd.concat(tables)
    return account.Findings(sample, compared, families, fitter, held_out, surface, parameters)


def _digest(extremes: xr.Dataset, fitter: SiteFitter) -> xr.Dataset:
    found = fields.digest(extremes, fitter.families, fitter.seed)
    return found.assign(fitter(extremes)[list(FORECAST_LAYERS)])


def _surface(
    bands: Bands,
    fitter: SiteFitter,
    context: Context,
    parameters: dict[str, dict[str, float]],
) -> DroughtSurface | None:
    """Fills in `parameters`."""
    terrain, runner = context.terrain, context.runner
    assert terrain
    sites = in_site_order(map_bands(runner, "Fitting stations", _digest, bands, fitter))
    points, statuses = terrain.sites.points, sites["status"].to_numpy()
    if (count := np.sum(statuses == Status.OK)) < MIN_SITES:
        context.notes.append(
            f"A map needs {MIN_SITES} stations with enough droughts, and there are {count}. Only "
            "the stations' own results are given."
        )
        return None
    scaling, latents = fields.observed_fields(sites, points, fitter.families)
    found = runner.map("Fitting fields", krige_fields, latents.values(), terrain, context.seed)
    for kriged, posteriors in found:
        parameters |= field_parameters(kriged, posteriors, terrain.covariate_names, context.request)
    groups = {name: kriged for name, (kriged, _) in zip(latents, found, strict=True)}
    forecasts = Nearest.of_stations(points, sites[list(FORECAST_LAYERS)], wide_gap(points))
    return DroughtSurface(groups, scaling, terrain.sites, statuses, forecasts, fitter)
