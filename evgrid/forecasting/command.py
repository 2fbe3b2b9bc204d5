"""The `forecast` command."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np
import xarray as xr
import yaml
from threadpoolctl import threadpool_limits

from evgrid.cluster.runner import Runner
from evgrid.errors import DamagedResult, InputError, listing
from evgrid.events.droughts import month_text
from evgrid.events.episodes import State
from evgrid.events.signal import WINDOW
from evgrid.forecasting.additions import joined
from evgrid.forecasting.folder import write_forecast
from evgrid.forecasting.reading import read_new_months
from evgrid.forecasting.stored import StoredMonths, forecast_month
from evgrid.ingest.sources import source_files
from evgrid.models.drought.forecast.layers import STATE, filled_notes
from evgrid.models.drought.layers import is_drought
from evgrid.results import folder
from evgrid.results.inventory import CUT, MISSING
from evgrid.results.publishing import whole_result
from evgrid.results.result import Result, open_result
from evgrid.results.store import open_group, with_ids
from evgrid.results.workspace import workspace
from evgrid.storage import Location
from evgrid.study import Observations, Study
from evgrid.study_drought import Drought, Droughts
from evgrid.yaml_files import validated

if TYPE_CHECKING:
    from distributed import Client

Path = str | os.PathLike[str]


def forecast(
    result: Path,
    output: Path | None = None,
    client: "Client | None" = None,
    *,
    month: str | None = None,
    add: Path | Sequence[Path] = (),
    read_as: Mapping[str, Any] | None = None,
) -> Result:
    """Give a drought result the forecast of another month, from the data up to that month alone.

    A month after the fitted record is forecast without refitting. For an earlier one, the
    thresholds and the regressions are fitted again without what came later. Return levels stay.

    Parameters
    ----------
    output
        Another folder for the new result. By default it replaces `result`.
    month
        Such as "2005-09". By default the last that has data.
    add
        Files of new months, like those of the study. The result keeps them.
    read_as
        Keys of `observations`, such as `date_format`, where those files differ from the study's.
    """
    paths = [add] if isinstance(add, str | os.PathLike) else add
    places = Location.of(result), Location.of(result if output is None else output)
    given = {**(read_as or {}), "path": [os.fspath(path) for path in paths]}
    return write_month(*places, month, given, Runner(client))


def write_month(
    source: Location, output: Location, month: str | None, given: dict[str, Any], runner: Runner
) -> Result:
    """`given` holds keys of `observations`, with the `path` of any new files."""
    wanted, notes = None if month is None else _month_number(month), list[str]()
    if not is_drought((earlier := open_result(source.url)).sites):
        raise InputError(
            f"{source} has no forecasts. Run a study with `events: {{kind: droughts}}`."
        )
    source, output = (at.parent if at.name == folder.STORE else at for at in (source, output))
    _check_can_be_copied(earlier)
    whole = whole_result(source)
    study = Study.model_validate(yaml.safe_load((whole / folder.STUDY).read()))
    assert isinstance(study.events, Droughts) and isinstance(study.model, Drought)
    keys = study.observations.model_dump() | {"stations": None} | given
    new = validated(Observations, keys, "The options", {}) if given["path"] else None
    files = source_files(new) if new else []
    folder.check_destination(output, files, (folder.DROUGHT,))
    runner.require([source / folder.STORE])
    with threadpool_limits(1, "blas"), workspace(output, uuid4().hex) as space:
        runner.share(space.depot)
        source = whole_result(source)  # the workspace has completed any replacement in its folder
        stored = StoredMonths.of(source / folder.STORE, study.events)
        recent, sites = stored.recent(), open_group(stored.store, "sites")
        if new:
            totals = read_new_months(new, files, sites, stored, notes)
            recent = joined(stored, recent, totals, files[0].name, notes)
        last = stored.first_recent + recent.shape[1] - 1
        if not stored.first_month <= (wanted := last if wanted is None else wanted) <= last:
            raise InputError(
                f"month: {month} is outside the record, which runs from "
                f"{month_text(stored.first_month)} to {month_text(last)}. Give more with --add."
            )
        how = (study.model.forecast, study.interval, runner, notes)
        layers = forecast_month(stored, recent, wanted, *how)
        notes += _lost_notes(sites, layers) if new else []
        notes += _skipped_notes(stored, recent, wanted) + filled_notes(layers, with_ids(sites))
        fitted_to = min(wanted, stored.first_month + stored.fitted - 1)
        said = {"month": month_text(wanted), "fitted_to": month_text(fitted_to), "warnings": notes}
        write_forecast(source, space, study, layers, recent, said, runner)
    return open_result(output.url)


def _lost_notes(before: xr.Dataset, now: xr.Dataset) -> list[str]:
    lost = (now[STATE].to_numpy() == State.UNKNOWN) & (before[STATE].to_numpy() != State.UNKNOWN)
    ids = with_ids(before)["station"].to_numpy()[lost]
    note = f"A month of the last year is lacking at {listing(ids)}, where there is now no state."
    return [note] if len(ids) else []


def _skipped_notes(stored: StoredMonths, recent: np.ndarray, month: int) -> list[str]:
    empty = stored.first_recent + np.flatnonzero(np.isnan(recent).all(axis=0))
    empty = empty[(empty > month - WINDOW) & (empty <= month)]
    named = listing(map(month_text, empty.tolist()), WINDOW)
    note = f"No site has data for {named}, so this forecast is a guess. Add what is missing."
    return [note] if len(empty) else []


def _check_can_be_copied(result: Result) -> None:
    """The copy gets new checksums, which must not vouch for damage. Edits are carried along."""
    try:
        result.verify()
    except DamagedResult as error:
        for name, fault in error.faults.items():
            is_layer = name.startswith(f"{folder.STORE}/") or (
                name.startswith("geotiff/") and fault != MISSING
            )
            if is_layer or fault == (MISSING if name == folder.STUDY else CUT):
                raise


def _month_number(text: str) -> int:
    if not (found := re.fullmatch(r"(\d{4})-(0?[1-9]|1[0-2])(-\d\d)?", str(text).strip())):
        raise InputError(f"month is '{text}'. Write it as 2005-09.")
    return 12 * int(found[1]) + int(found[2]) - 1
