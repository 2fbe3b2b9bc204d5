"""The `max-stable` model, from extremes to a surface."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from evgrid.charts import Section
from evgrid.dependence.estimate import Estimate
from evgrid.errors import InputError
from evgrid.events.bands import Bands, whole
from evgrid.models.interface import Context, Fitted
from evgrid.models.kriged.model import fit_kriged
from evgrid.models.max_stable import account, notes, sections, trend_surface
from evgrid.models.max_stable.checks import Checks
from evgrid.models.max_stable.fitting import NOT_CONVERGED, Fit, Sample, fit_choice
from evgrid.models.max_stable.groups import groups_section
from evgrid.models.max_stable.jackknife import with_margins_errors
from evgrid.models.max_stable.records import usable
from evgrid.models.max_stable.samples import Prepared, plane_of, prepare
from evgrid.models.max_stable.selection import nested_tests, ranked
from evgrid.models.max_stable.surface import DependentSurface, Reference
from evgrid.models.max_stable.trend_surface import TrendSurface
from evgrid.spatial.geometry import to_lon_lat
from evgrid.study import Kriged
from evgrid.study_max_stable import MaxStable

_NOISY_SHARE = 0.005


def fit_max_stable(bands: Bands, settings: MaxStable, context: Context) -> Fitted:
    extremes, terrain = whole(bands), context.terrain
    assert terrain
    if (settings.time or settings.by_year) and extremes.blocks_per_year <= 1:
        key = "time" if settings.time else "by_year"
        raise InputError(
            f"model.{key} needs many blocks a year. Set `events.block`, such as to 3d."
        )
    margins, kriged = None, None
    if settings.margins == "kriged":
        margins = fit_kriged(bands, Kriged(), context)
        layers, sign = margins.at_sites(extremes), -1 if extremes.lower_tail else 1
        kriged = np.column_stack([sign * layers["location"], layers["scale"], layers["shape"]])
    prepared = prepare(extremes, settings, terrain, kriged)
    sample = prepared.sample
    reference = Reference.of(settings.reference, terrain, np.isfinite(sample.values).any(axis=1))
    jobs = range(len(prepared.designs))
    fits = ranked(context.runner.map("Fitting candidates", _fit, jobs, settings, prepared))
    if settings.margins == "trend":
        margins = _trend_margins(fits[0], sample, extremes, context)
    fitted = margins or fit_kriged(bands, Kriged(), context)
    about = (context.request.interval, extremes.lower_tail)
    tables: dict[str, Any] = {"comparison": account.comparison_of(fits, *about)}
    shown = [sections.candidates_section(tables["comparison"])]
    if tests := nested_tests(fits, context.seed):
        tables["tests"] = tests
        shown.append(sections.tests_section(tests))
    if settings.by_year:
        tables["years"] = _by_year(extremes, settings, kriged, context)
        shown.append(sections.years_section(tables["years"]))
    pairs = len(sample.pairs or ())
    counts = {"pairs": pairs, "replicates": fits[0].replicates, "replicate": prepared.records.size}
    fitted = replace(
        fitted,
        method=account.method_of(fits[0], str(settings.margins), pairs, fitted.method),
        parameters=account.parameters_of(fits[0], *about) | fitted.parameters,
        scores=account.scores_of(fits[0]) | counts | fitted.scores,
        sections=partial(_sections, lambda: shown, fitted.sections),
        tables=tables,
    )
    if not sample.pairs:
        return fitted
    return _with_dependence(fitted, fits, prepared, reference, settings, extremes, context)


def _fit(number: int, settings: MaxStable, prepared: Prepared) -> Fit:
    fit = fit_choice(settings.choices()[number], prepared.designs[number], prepared.sample)
    if settings.margins == "trend":
        return fit
    return with_margins_errors(fit, prepared.sample, settings.margins == "ranks")


def _sections(*makers: Callable[[], list[Section]]) -> list[Section]:
    return [section for make in makers for section in make()]


def _trend_margins(fit: Fit, sample: Sample, extremes: xr.Dataset, context: Context) -> Fitted:
    surface = TrendSurface.of(fit, sample, extremes, context)
    context.notes.extend(notes.trend_notes(surface.departures()))
    return Fitted(
        surface.at_sites,
        trend_surface.METHOD,
        surface,
        sections=lambda: [sections.trend_section(surface)],
        covariates=tuple(surface.design.standards),
    )


def _with_dependence(
    fitted: Fitted,
    fits: list[Fit],
    prepared: Prepared,
    reference: Reference,
    settings: MaxStable,
    extremes: xr.Dataset,
    context: Context,
) -> Fitted:
    fit, terrain, pairing, sample = fits[0], context.terrain, prepared.pairing, prepared.sample
    assert terrain and pairing and fitted.surface
    plane, process, blocks = plane_of(settings, terrain), fit.process, extremes.blocks_per_year
    positions = plane.positions(*to_lon_lat(terrain.sites.points))
    observed = replace(sample, values=usable(prepared.records.maxima))
    checks = Checks.of(process, observed, positions, context.seed)
    faults = {
        fit.status: notes.fit_notes(fit),
        "poor_fit": notes.misfit_notes(process, checks, plane.unit),
        "no_dependence": notes.chance_notes(checks),
    }
    doubts = [note for own in faults.values() for note in own] + notes.plane_notes(positions, plane)
    doubts += notes.memory_notes(checks.chances) if blocks > 1 else []
    context.notes.extend(doubts)
    context.notes.extend(
        notes.pairing_notes(pairing, terrain.stations, plane, bool(settings.max_distance))
    )
    if settings.correlation != ["powered-exponential"] and all(f.process.is_gaussian for f in fits):
        context.notes.append("`model.correlation` is not used by `smith` or `brown-resnick`.")
    if prepared.clipped > _NOISY_SHARE * np.isfinite(sample.values).sum():
        context.notes.append(
            f"The {settings.margins} margins make {prepared.clipped:,} maxima all but impossible, "
            "which weakens the fitted dependence. Try `margins: ranks`."
        )
    estimate = Estimate(
        account.contenders_of(fits),
        account.deviates(fit, context.request.interval),
        plane,
        next((status for status, own in faults.items() if own), fit.status),
        float(pairing.pairs.distances.max()),
        doubts,
    )
    surface = DependentSurface(
        fitted.surface, fitted.at_sites, terrain.sites, estimate, reference, context.request, blocks
    )

    def evidence() -> list[Section]:
        groups = groups_section(process, checks, positions, terrain.stations, context.seed)
        return [*sections.dependence_sections(estimate, checks), groups]

    return replace(
        fitted,
        at_sites=surface.at_sites,
        surface=surface,
        sections=partial(_sections, evidence, fitted.sections),
        tables=fitted.tables | {"dependence": estimate.stored()},
    )


def _by_year(
    extremes: xr.Dataset, settings: MaxStable, kriged: np.ndarray | None, context: Context
) -> list[dict[str, Any]]:
    assert context.terrain
    years, choices = {}, settings.choices()
    for year in range(extremes.sizes["year"]):
        try:
            years[year] = prepare(extremes, settings, context.terrain, kriged, year)
        except InputError:
            continue
    jobs = [(year, number) for year in years for number in range(len(choices))]
    found = context.runner.map("Fitting years", _fit_year, jobs, settings, years)
    rows: list[dict[str, Any]] = []
    for year in range(extremes.sizes["year"]):
        fits = [fit for (own, _), fit in zip(jobs, found, strict=True) if own == year and fit]
        table = [{"status": NOT_CONVERGED if year in years else "too_few_events"}]
        if any(fit.status != NOT_CONVERGED for fit in fits):
            table = account.comparison_of(
                ranked(fits), context.request.interval, extremes.lower_tail
            )
        rows += [{"year": extremes.first_year + year} | row for row in table]
    return rows


def _fit_year(job: tuple[int, int], settings: MaxStable, years: dict[int, Prepared]) -> Fit | None:
    try:
        return _fit(job[1], settings, years[job[0]])
    except InputError:  # one year's failure is a row of the table
        return None
