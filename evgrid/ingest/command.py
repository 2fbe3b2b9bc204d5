"""`evgrid ingest`: any observations, to the store."""

import pandas as pd

from evgrid.cluster.runner import Runner
from evgrid.errors import InputError, listing
from evgrid.formats import is_zarr
from evgrid.ingest.appending import appended
from evgrid.ingest.network import Network
from evgrid.ingest.observations import load_network
from evgrid.ingest.screening.review import Review
from evgrid.ingest.sources import is_gridded, is_station_store, source_files
from evgrid.ingest.store import check_destination, open_network, sole_writer, write_network
from evgrid.storage import Location
from evgrid.study import Observations
from evgrid.text import key_of


def ingest_files(
    source: Observations,
    output: Location,
    runner: Runner,
    append: bool = False,
    overwrite: bool = False,
) -> tuple[list[str], list[str]]:
    """Returns the account of what was read and stored, and the warnings."""
    if overwrite and not append:
        raise InputError("--overwrite goes with --append. Without both, the store is replaced.")
    files = source_files(source)
    check_destination(output, files + ([Location.of(source.stations)] if source.stations else []))
    with sole_writer(output):
        append = append and is_zarr(output)
        gridded = is_gridded(files)
        if append and (gridded or not is_station_store(output)):
            raise InputError(
                f"{output}: only stations can be appended. For a grid, ingest all of its files "
                "again, or list them under a study's `path`."
            )
        if gridded:
            return _ingest_cube(files, source, output, runner)
        stored = open_network(output, Observations(path=output.url)) if append else None
        if stored and not isinstance(stored.times, pd.DatetimeIndex):
            raise InputError(f"{output} has a model's calendar. Ingest all of its records again.")
        with runner.stage("Reading observations"):
            network = load_network(_like(stored, source) if stored else source, files, stored)
        account, notes = [network.history] if network.history else [], network.notes
        if stored:
            if key_of(network.name) != key_of(stored.name):
                notes = [*notes, f"'{network.name}' was taken as the store's '{stored.name}'."]
            network, change = appended(stored, network, output, overwrite)
            account.append(str(change))
            if not change.matters:
                return [*account, f"{output} is unchanged."], notes
        review = Review(network)
        write_network(network, output, review.add)
    notes = notes + review.notes(dropped=False) + _unplaced_notes(network)
    return [*account, f"Wrote {output}: {review.account()}."], notes


def _like(stored: Network, source: Observations) -> Observations:
    """Files that are added hold the store's quantity. Their units are never assumed."""
    return source.model_copy(update={"quantity": source.quantity or stored.quantity.name})


def _unplaced_notes(network: Network) -> list[str]:
    note = (
        f"No position is known for {listing(network.unplaced)}. They can be fitted by site; to map "
        "them, give a station table (--stations, or `stations` in the study)."
    )
    return [note] if len(network.unplaced) else []


def _ingest_cube(
    files: list[Location], source: Observations, output: Location, runner: Runner
) -> tuple[list[str], list[str]]:
    from evgrid.ingest.cubes.opening import open_cube  # tables need none of its slow imports
    from evgrid.ingest.cubes.storing import write_cube

    runner.require(files)
    cube = open_cube(files, source, runner)
    findings, notes = write_cube(cube, output, runner)
    wrote = f"Wrote {output}: {cube.account()}, the largest {findings.largest:g}."
    return [*cube.statements, wrote], notes
