"""Countries' outlines, for a map that has been given none.

`countries.json.xz` is Natural Earth's 1:50m countries (public domain), rounded to 0.01°.
"""

import json
import lzma
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

_REACH_DEGREES = 1.0


class Country(NamedTuple):
    name: str
    iso: str
    parts: np.ndarray


@cache
def countries() -> list[Country]:
    entries = json.loads(
        lzma.decompress(Path(__file__).with_name("countries.json.xz").read_bytes())
    )
    return [
        Country(
            entry["name"],
            entry["iso"],
            shapely.make_valid(
                [shapely.Polygon(rings[0], rings[1:]) for rings in entry["polygons"]]
            ),
        )
        for entry in entries
    ]


def outlines() -> list[shapely.Geometry]:
    """Of all countries, as a backdrop."""
    return [part for country in countries() for part in country.parts]


def country_of(lon: np.ndarray, lat: np.ndarray) -> Country | None:
    """The one that holds most of the places."""
    tree = shapely.STRtree(shapely.points(lon, lat))
    counts = [tree.query(country.parts, "dwithin", 0.05).shape[1] for country in countries()]
    return countries()[int(np.argmax(counts))] if max(counts) >= len(lon) / 2 else None


def gauged_parts(country: Country, lon: np.ndarray, lat: np.ndarray) -> shapely.Geometry:
    """Without the islands that are far from every gauge."""
    near = shapely.STRtree(shapely.points(lon, lat)).query(country.parts, "dwithin", _REACH_DEGREES)
    return shapely.union_all(country.parts[np.unique(near[0])])
