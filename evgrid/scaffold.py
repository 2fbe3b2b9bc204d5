"""`evgrid init`: a commented study, from a look at the user's files."""

import json
import os
import textwrap
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from evgrid.cluster.runner import Runner
from evgrid.errors import InputError
from evgrid.events.timeline import Timeline, observed_months
from evgrid.ingest.cubes.opening import open_cube
from evgrid.ingest.observations import load_network
from evgrid.ingest.screening.review import Review
from evgrid.ingest.sorting import sort_files
from evgrid.ingest.sources import is_gridded, source_files
from evgrid.mapping import Area
from evgrid.models import MODELS
from evgrid.models.kriged.latent import MIN_SITES
from evgrid.storage import Location, is_url
from evgrid.study import Grid, Observations, Observed
from evgrid.surveys.cell_area import area_of_cells
from evgrid.text import key_of

_TEMPLATE = """\
# An evgrid study. Paths are relative to this file. Run it with: evgrid run THIS_FILE -o result
name: {name}

{account}
observations:
{observations}

events:
  kind: {kind}
{events}
  # period: {{start: {first}, end: {last}}}

model:
  kind: {model}

grid:
{grid}

return_periods: {periods}  # years
interval: 0.9  # the probability between the lower and the upper bound
"""
_OF_A_SERIES = ("variable", "quantity", "units")
_MODELS = "kriged (or the slower bayes) maps between neighbours; site fits each alone"
_STABLE = "\n  method: penalized  # keeps a short record's shape plausible; mle leaves it free"
_RAIN_SHAPE = "\n  shape: 0.1  # the penalty's centre, which is usual for rain"
_SERIES_OPTIONS = """\
  # year_start: 10      # water years from October
  # completeness: 0.8   # leave out years with less observed; else each counts by its share
  # Short records gain from using every storm. Set `kind: peaks` above, and:
  # threshold: {quantile: 0.99}   # or a fixed value
  # separation: 2d                # exceedances closer than this are one storm
  # For droughts, run `evgrid init` with --droughts."""
_STORMS = """\
  threshold: {quantile: 0.99}   # of each variable; or a list of two values
  separation: 2d                # exceedances closer than this are one storm"""


class _Look(NamedTuple):
    variable: str
    account: str
    index: pd.Index
    by_month: np.ndarray
    model: str
    quantity: str
    notes: list[str]


def write_study(
    given: Observed, boundary: str | None, covariates: list[str], droughts: bool, output: Path
) -> list[str]:
    """Returns what reading the files gave warning of."""
    if output.exists():
        raise InputError(f"{output} exists. Move it, or name another file with -o.")
    if droughts and given.has_two:
        raise InputError("Droughts are of one variable. Give --variable once.")
    source = given.series(0)
    grid = sort_files(source, boundary, covariates)
    files = source_files(source)
    look_at = _look_at_cube if is_gridded(files) else _look_at_stations
    look = look_at(files, source, grid)
    look = look._replace(model="drought") if droughts else look
    settings = {}
    if given.has_two:
        other = given.series(1).model_copy(
            update={"path": source.path, "stations": source.stations}
        )
        look = _of_both(look, look_at(files, other, grid))
        pairs = {key: [getattr(source, key), getattr(other, key)] for key in _OF_A_SERIES}
        settings = {key: pair for key, pair in pairs.items() if any(pair)}

    def relative(path: str) -> str:
        if is_url(path):
            return path
        return Path(os.path.relpath(Path(path).resolve(), output.resolve().parent)).as_posix()

    paths = [relative(path) for path in source.paths]
    source.path = paths[0] if len(paths) == 1 else paths
    source.stations = source.stations and relative(source.stations)
    rasters = {name: relative(each.path) for name, each in grid.products().items()}
    months, timeline = observed_months(look.by_month), Timeline(look.index, monthly=True)
    season = f"months: {months}" if len(months) < 12 else "# months: [6, 7, 8]"
    grid_lines = [
        _setting("boundary", grid.boundary and relative(grid.boundary), "border.geojson"),
        _setting("resolution", grid.resolution, "0.02") + "  # in the units of crs",
        _setting("crs", grid.crs, "EPSG:4326"),
        _setting("covariates", rasters, "{elevation: elevation.tif}"),
        "  # world_elevation: false  # else rain gauges get a coarse elevation, if none is given",
    ]
    text = _TEMPLATE.format(
        name=json.dumps(key_of(look.variable) or "study"),
        account=textwrap.fill(
            " ".join(look.account.split()),
            100,
            initial_indent="# ",
            subsequent_indent="# ",
            break_long_words=False,
        ),
        observations="\n".join(
            _setting(*item) for item in (dict(source) | settings).items() if item[1] is not None
        ),
        **_method(look, timeline, season),
        first=timeline.years[0],
        last=timeline.years[-1],
        grid="\n".join(grid_lines),
    )
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        output.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{output}: cannot write it ({error.strerror}). Choose another.") from None
    return look.notes


def _of_both(first: _Look, second: _Look) -> _Look:
    return first._replace(
        variable=f"{first.variable} and {second.variable}",
        account=f"{first.account} And {second.account}",
        model="bivariate",
        notes=list(dict.fromkeys(first.notes + second.notes)),
    )


def _method(look: _Look, timeline: Timeline, season: str) -> dict[str, str]:
    if look.model == "drought":
        events = "  # threshold: {quantile: 0.1}   # of 12-month totals, under which a month is dry"
        return {
            "kind": "droughts",
            "events": events,
            "model": "drought",
            "periods": "[10, 25, 50, 100]",
        }
    kind, model, options = "maxima", f"{look.model}  # {_MODELS}", _SERIES_OPTIONS
    if look.model == "bivariate":
        kind, model, options = "storms" if timeline.step else kind, look.model, _STORMS
    if look.model == "site":
        model += _STABLE + _RAIN_SHAPE * (look.quantity == "precipitation")
    events = f"  {season}   # the season\n{options}"
    return {
        "kind": kind,
        "events": events if timeline.step else "  # The table holds one maximum a year already.",
        "model": model,
        "periods": "[2, 5, 10, 25, 50, 100]",
    }


def _look_at_stations(files: list[Location], source: Observations, grid: Grid) -> _Look:
    network = load_network(source, files)
    review, stations = Review.of(network), network.stations
    source.quantity = source.quantity or network.quantity.name
    if located := not len(network.unplaced):
        Area.of(grid, stations["lon"].to_numpy(), stations["lat"].to_numpy())
    model = "kriged" if located and len(stations) >= MIN_SITES else "site"
    about = (
        f"{review.account()}. {network.history}",
        network.times,
        review.by_month,
        model,
        network.quantity.name,
    )
    return _Look(network.name, *about, network.notes + review.notes(dropped=False))


def _look_at_cube(files: list[Location], source: Observations, grid: Grid) -> _Look:
    cube = open_cube(files, source, Runner())
    source.variable, source.quantity = cube.variable, cube.quantity.name
    model = "kriged" if grid.covariates else "site"
    area_of_cells(grid.model_copy(), cube.axes.cells(), MODELS[model], [])
    model = "drought" if cube.is_monthly_totals else model
    by_month = np.bincount(cube.index.month - 1, minlength=12)
    account = " ".join([f"{cube.account()}.", *cube.statements])
    return _Look(
        cube.variable, account, cube.index, by_month, model, cube.quantity.name, cube.notes
    )


def _setting(key: str, value: object, example: str | None = None) -> str:
    if example and not value:
        return f"  # {key}: {example}"
    return f"  {key}: {json.dumps(value, ensure_ascii=False)}"
