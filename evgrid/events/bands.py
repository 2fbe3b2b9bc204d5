"""The extremes of all sites, in bands that each fit in memory and can be loaded anywhere."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import xarray as xr

from evgrid.cluster.runner import Runner
from evgrid.storage import Location

PADDING: dict[str, Any] = dict.fromkeys(("used", "complete", "observed", "paired"), False)
PADDING |= dict.fromkeys(("step", "first_step", "last_step", "event_year", "coverage", "share"), 0)


class Bands(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, band: int, /) -> xr.Dataset:
        """Extremes as a `Reducer` finishes them, with each site's number as its `site`."""


@dataclass(frozen=True)
class _OnBand:
    function: Callable[..., Any]

    @property
    def __name__(self) -> str:
        return self.function.__name__

    def __call__(self, band: int, bands: Bands, *shared: Any) -> Any:
        return self.function(bands[band], *shared)


def map_bands(
    runner: Runner,
    label: str,
    function: Callable[..., Any],
    bands: Bands,
    *shared: Any,
    receipts: Location | None = None,
) -> list[Any]:
    """`function(extremes, *shared)` for each band."""
    return runner.map(
        label, _OnBand(function), range(len(bands)), bands, *shared, receipts=receipts
    )


def joined(parts: list[xr.Dataset]) -> xr.Dataset:
    """The extremes of several bands, padded to the longest."""
    most = max(part.sizes["event"] for part in parts)
    padded = [
        part.assign_coords(event=np.arange(part.sizes["event"])).reindex(
            event=np.arange(most),
            fill_value=PADDING,
        )
        for part in parts
    ]
    return xr.concat(padded, "site").drop_vars("event")


def whole(bands: Bands) -> xr.Dataset:
    """The extremes of all sites, in their order."""
    return joined([bands[band] for band in range(len(bands))]).sortby("site")


def in_site_order(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """One table from what each band gave over `site`."""
    table = xr.concat(parts, "site", data_vars="minimal", coords="minimal", compat="override")
    return table.isel(site=np.argsort(table["site"].to_numpy()))


def renumbered(extremes: xr.Dataset, numbers: np.ndarray) -> xr.Dataset:
    """Each site takes its new number; one whose number is −1 is left out."""
    own = numbers[extremes["site"].to_numpy()]
    return extremes.assign_coords(site=own).isel(site=own >= 0)
