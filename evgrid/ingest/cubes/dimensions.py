"""Choose one label of each dimension that is neither time nor space, such as a level."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from evgrid.errors import InputError, listing, suggestion
from evgrid.text import key_of, same_label

MERGED = "expver"  # ERA5's final and preliminary values, of which each time has one
_ALIASES = {
    "level": r"lev\w*|\w*_level|plev|height\w*|depth\w*|alt\w*|z|isobaric\w*|hybrid|bottom_top",
    "member": r"member\w*|number|realization|ens\w*|run",
}


def selected(
    source: str, dataset: xr.Dataset, name: str, selection: Mapping[str, list[str]]
) -> dict[str, int]:
    """Return the index that `select` asks for along each dimension of a variable."""
    dims, chosen = [str(dim) for dim in dataset.variables[name].dims], {}
    for key, labels in selection.items():
        alias = _ALIASES.get(key_of(key), key_of(key))
        fitting = [dim for dim in dims if dim == key or re.fullmatch(alias, key_of(dim))]
        dim = key if key in dims else next(iter(fitting), None)
        if len(labels) > 1:
            raise InputError(f"{source}: give `select` (--select) one label of `{key}`.")
        if dim:
            chosen[dim] = _index_of(source, dataset, dim, labels[0])
        elif not _is_already_selected(dataset, key, labels[0]):
            raise InputError(
                f"{source}: `{name}` has no dimension `{key}`. Correct `select` (--select). "
                + suggestion(key, dims)
            )
    return chosen


def _is_already_selected(dataset: xr.Dataset, key: str, label: str) -> bool:
    own = dataset.variables.get(key)
    return own is not None and own.size == 1 and same_label(_texts(own.to_numpy())[0], label)


def _texts(values: np.ndarray) -> list[str]:
    if values.dtype == "S1" and values.ndim == 2:
        values = np.array([b"".join(row) for row in values])
    return [
        item.decode(errors="replace").strip() if isinstance(item, bytes) else str(item)
        for item in np.ravel(values)
    ]


def _labels(dataset: xr.Dataset, dim: str) -> list[str]:
    """A dimension without a coordinate is numbered from 0."""
    own = dataset.variables.get(dim)
    texts = _texts(np.arange(dataset.sizes[dim]) if own is None else own.to_numpy())
    return [text.removesuffix(".0") for text in texts]


def _index_of(source: str, dataset: xr.Dataset, dim: str, label: str) -> int:
    labels = _labels(dataset, dim)
    found = next((i for i, text in enumerate(labels) if same_label(text, label)), None)
    if found is None and label.lower() == "surface":
        found = _surface(dataset, dim)
    if found is None:
        raise InputError(
            f"{source}: `{dim}` has no label '{label}'. Give `select` (--select) one of "
            f"{listing(labels, 15)}."
        )
    return found


def _surface(dataset: xr.Dataset, dim: str) -> int | None:
    """Find the level nearest to the ground or the sea's surface, if the file says which it is."""
    own = dataset.variables.get(dim)
    if own is None or own.dtype.kind not in "fiu":
        return None
    units, positive = (key_of(str(own.attrs.get(key, ""))) for key in ("units", "positive"))
    values = own.to_numpy()
    if re.fullmatch(r"k?m|met(er|re)s?", units):
        return int(np.abs(values).argmin())
    if re.fullmatch(r"h?pa|mb(ar)?|millibars?", units) or positive == "down":
        return int(values.argmax())
    return int(values.argmin()) if positive == "up" else None


def settled(
    source: str, dataset: xr.Dataset, name: str, extra: Collection[str], notes: list[str]
) -> dict[str, int]:
    """Take the surface of each `extra` dimension that has one, and refuse any other."""
    chosen = {}
    for dim in extra:
        labels, surface = _labels(dataset, dim), _surface(dataset, dim)
        if surface is None:
            raise InputError(
                f"{source}: `{name}` has {len(labels)} values along `{dim}` ({listing(labels)}). "
                f"Choose one with `select`, such as --select {dim}={labels[0]}"
            )
        chosen[dim] = surface
        notes.append(
            f"Of the levels along `{dim}`, {labels[surface]} was read, as the nearest to the "
            "surface. `select` (--select) chooses another."
        )
    return chosen
