"""A STAC item that describes a result. It uses no extension, so it validates offline."""

import json
import re
from typing import Any

import shapely
from rasterio.warp import transform_bounds

from evgrid.results.naming import Map
from evgrid.spatial.geometry import unwrapped
from evgrid.spatial.grid import WGS84, Raster

_TYPES = {
    "zarr": ("application/vnd.zarr", "data"),
    "tif": ("image/tiff; application=geotiff; profile=cloud-optimized", "data"),
    "nc": ("application/x-netcdf", "data"),
    "gpkg": ("application/geopackage+sqlite3", "data"),
    "csv": ("text/csv", "data"),
    "png": ("image/png", "overview"),
    "html": ("text/html", "metadata"),
    "json": ("application/json", "metadata"),
    "yaml": ("application/yaml", "metadata"),
}
_FROM_SUMMARY = ("model", "quantity", "units", "return_periods", "interval", "convention")


def stac_item(
    summary: dict[str, Any], grid: Raster | None, files: list[str], maps: list[Map]
) -> str:
    """`files` are relative to the result folder."""
    (start, end), credit = summary["record"], summary.get("credit", "")
    properties = {
        "title": summary["name"],
        "description": f"Return levels of {summary['description']}. {credit}".strip(),
        "datetime": None,
        "start_datetime": f"{start}T00:00:00Z",
        "end_datetime": f"{end}T23:59:59Z",
        "evgrid:version": summary["evgrid_version"],
        **{f"evgrid:{key}": summary[key] for key in _FROM_SUMMARY},
    }
    assets: dict[str, dict[str, Any]] = {}
    for name in files:
        kind, role = _TYPES[name.rpartition(".")[2]]
        assets[name] = {"href": f"./{name}", "type": kind, "roles": [role]}
    units = {each["name"]: each["units"] for each in summary.get("variables", ())}
    units[None] = summary["units"]
    for item in maps:
        if asset := assets.get(f"geotiff/{item.stem}.tif"):
            asset["bands"] = [{"name": band} for band in item.layers]
            asset |= {"unit": units[item.variable]} if item.stem.startswith("return_level") else {}
    content = {
        "type": "Feature",
        "stac_version": "1.1.0",
        "id": re.sub(r"[^\w.-]+", "-", summary["name"]),
        **(_footprint(grid) if grid else {"geometry": None}),
        "properties": properties,
        "links": [],
        "assets": assets,
    }
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _footprint(grid: Raster) -> dict[str, Any]:
    """GeoJSON wants what crosses the antimeridian in two parts."""
    west, south, east, north = transform_bounds(grid.crs, WGS84, *grid.bounds)
    if not abs(west + south + east + north) < 1e4:  # corners that are off the globe
        west, south, east, north = -180, -90, 180, 90
    width, south, north = (east - west) + 360 * (east < west), max(south, -90), min(north, 90)
    west = -180.0 if width >= 359.999 else float(unwrapped(west, -1e-9))
    east = west + min(width, 360)
    spans = [(west, east)] if east <= 180 + 1e-9 else [(west, 180), (-180, east - 360)]
    boxes = [shapely.box(low, south, min(high, 180), north) for low, high in spans]
    return {
        "bbox": [west, south, min(spans[-1][1], 180), north],
        "geometry": shapely.geometry.mapping(
            shapely.MultiPolygon(boxes) if boxes[1:] else boxes[0]
        ),
    }
