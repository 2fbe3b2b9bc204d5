"""Files that hold several data sets: GRIB, and HDF5 with groups. One of them is opened."""

import tempfile
import warnings
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import xarray as xr

from evgrid.errors import InputError
from evgrid.fingerprints import fingerprint
from evgrid.ingest.cubes.units import described_as
from evgrid.storage import Location

OTHER_VARIABLES = "evgrid_other_variables"  # an attribute that lists those of the other data sets


def open_grib(
    location: Location, path: Location, wanted: str | None, options: dict[str, Any]
) -> xr.Dataset:
    """`path` is a local copy of `location`, if that is packed."""
    if path.is_remote:
        raise InputError(f"{location}: GRIB cannot be read in pieces from a URL. Download it.")
    try:
        from cfgrib.xarray_store import open_variable_datasets
    except (ImportError, RuntimeError):
        raise InputError(
            f"{location}: GRIB needs an extra. Install it: pip install 'evgrid[grib]'"
        ) from None
    # Left to itself cfgrib writes its index beside the user's file.
    index = Path(_index_folder().name, fingerprint(path.url, path.files()) + ".{short_hash}.idx")
    with warnings.catch_warnings(action="ignore"):
        datasets = open_variable_datasets(
            path.url, {"indexpath": str(index), "errors": "raise"}, **options
        )
    if not datasets:
        raise ValueError("it holds no whole GRIB message")

    fields = [
        next((str(name), v) for name, v in each.variables.items() if "GRIB_paramId" in v.attrs)
        for each in datasets
    ]
    names = [name for name, _ in fields]
    quantities = [getattr(described_as(name, field.attrs), "name", None) for name, field in fields]
    ranks = [
        (name == wanted, bool(quantity) and quantity == wanted, bool(quantity), name == "tp")
        for name, quantity in zip(names, quantities, strict=True)
    ]
    best = ranks.index(max(ranks))
    if names.count(names[best]) > 1:
        raise InputError(
            f"{location}: it has `{names[best]}` in several forms, such as on two kinds of level. "
            "Part them, and give one: grib_copy IN 'OUT_[stepType]_[typeOfLevel].grib'"
        )
    return datasets[best].assign_attrs({OTHER_VARIABLES: names[:best] + names[best + 1 :]})


@cache
def _index_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="evgrid-", ignore_cleanup_errors=True)


def open_netcdf4(
    path: str, wanted: str | None, stack: ExitStack, options: dict[str, Any]
) -> xr.Dataset:
    """Open the root, or else the group that holds the variables."""
    import netCDF4

    root = stack.enter_context(netCDF4.Dataset(path))
    groups = [root]
    for group in groups:
        groups += group.groups.values()

    def rank(group: Any) -> tuple[bool, bool, int]:
        fields = sum(variable.ndim >= 2 for variable in group.variables.values())
        return wanted in group.variables, group is root and fields > 0, fields

    group = max(groups, key=rank)
    texts = [name for name, variable in group.variables.items() if variable.dtype is str]
    store = xr.backends.NetCDF4DataStore(group)
    dataset = xr.open_dataset(store, drop_variables=texts, **options)
    dataset.set_close(None)
    dataset.attrs = root.__dict__ | dataset.attrs
    return dataset.assign(_texts(path, group, texts)) if texts else dataset


def _texts(path: str, group: Any, names: list[str]) -> dict[str, xr.Variable]:
    """Read text with h5py: the NetCDF library crashes on it if the caller has the file open too."""
    import h5py

    # Not by its name: where both use one HDF5 library, that refuses a second opening.
    with Path(path).open("rb") as stream, h5py.File(stream, "r") as file:
        found = {}
        for name in names:
            variable = group.variables[name]
            if (stored := file[group.path].get(name)) is not None:
                texts = stored.asstr(errors="replace")[()]
                found[name] = xr.Variable(variable.dimensions, texts, variable.__dict__)
        return found
