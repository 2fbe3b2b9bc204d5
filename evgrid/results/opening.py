"""Find the result in a folder, and open its groups so that damage is never read as values."""

import json

import xarray as xr

from evgrid.errors import InputError, damaged_result
from evgrid.formats import ROOT, check_version
from evgrid.results.folder import STORE, earlier_files
from evgrid.results.inventory import CHANGED, CUT, MISSING, Inventory, stamp_of
from evgrid.results.lost_chunks import lost_chunks
from evgrid.results.publishing import whole_result
from evgrid.results.store import open_layers
from evgrid.storage import Location


def take_inventory(given: Location) -> Inventory:
    with given.reaching():
        folder = whole_result(given)
        stamp, fault = stamp_of(folder), CHANGED
        try:
            root = json.loads((folder / STORE / ROOT).read())
            attributes = dict(root["attributes"])
        except (FileNotFoundError, NotADirectoryError):
            attributes, fault = {}, MISSING
        except (ValueError, KeyError, TypeError):
            attributes, fault = {}, CUT
        if "files" in attributes:
            check_version(folder, attributes, "result")
            return Inventory(folder, root, stamp)
        if earlier_files(given) is None:
            raise InputError(
                f"{given} holds no whole evgrid result. Give the folder that `run` wrote."
            )
    raise damaged_result(folder, {f"{STORE}/{ROOT}": fault})


def open_checked(inventory: Inventory, group: str) -> xr.Dataset:
    layers = open_layers(inventory.store_of(group))
    if inventory.has_checksums or not inventory.folder.can_be_listed:
        return layers
    if lost := lost_chunks(inventory.folder, group, layers):
        raise inventory.damage(dict.fromkeys(lost, MISSING))
    return layers
