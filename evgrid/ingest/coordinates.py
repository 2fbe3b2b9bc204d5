"""Positions in a table: decimal degrees, degrees and minutes and seconds, or a projected CRS."""

import re

import numpy as np

from evgrid.errors import InputError
from evgrid.ingest.tables.table import Column, Table
from evgrid.text import key_of

POSITION_ATTRIBUTES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
}
_ENDINGS = ("", "_dd", "_deg", "_dec", "_decimal", "_dms", "_gms", "_wgs84", "_grados")
LON_KEYS = tuple(
    name + end
    for end in (*_ENDINGS, "_e", "_w", "_o", "_oeste", "_west")
    for name in ("lon", "longitude", "long", "lng", "longitud")
)
LAT_KEYS = tuple(
    name + end
    for end in (*_ENDINGS, "_n", "_s", "_norte", "_sur", "_south")
    for name in ("lat", "latitude", "latitud")
)
X_KEYS = ("x", "easting", "east", "utm_x", "x_utm", "utmx", "xutm", "coord_x", "x_coord", "este")
Y_KEYS = ("y", "northing", "north", "utm_y", "y_utm", "utmy", "yutm", "coord_y", "y_coord", "norte")
# O is oeste.
_SIGNS = {"lon": {"E": 1, "W": -1, "O": -1}, "lat": {"N": 1, "S": -1}}
_SIDES = {
    "lon": (("e", "east", "este"), ("w", "o", "west", "oeste")),
    "lat": (("n", "north", "norte"), ("s", "south", "sur")),
}
_SIDE_COLUMN = re.compile(r"hemi|lat|lon|^dir|^(n_?s|e_?[wo]|norte_sur|este_oeste)$")
_RANGES = {"lon": (-180, 360), "lat": (-90, 90)}
_PART = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"([NSEWO]?) *([-+−]?) *({_PART})(?:(?: *[°º˚:D] *| +|-)(?:({_PART})"
    rf"(?:(?: *['′’´:] *| +|-)(?:({_PART}) *(?:[\"″”]|['′’´]{{2}})?)?)?)?)? *([NSEWO]?)"
)


def angle(text: str, axis: str) -> float:
    """Degrees, from such as 41°06'52"N, -001:49:48 or 012436W; NaN if it is none."""
    if not (found := _ANGLE.fullmatch(text.strip().upper())):
        return np.nan
    before, sign, *parts, after = found.groups()
    side = before + after
    if side and (side not in _SIGNS[axis] or (sign not in "+" and _SIGNS[axis][side] > 0)):
        return np.nan
    given = [part for part in parts if part]
    if "-" in found[0][found.end(2 + len(given)) :] or not all(map(str.isdecimal, given[:-1])):
        return np.nan
    if side and parts[1] is None and (packed := re.fullmatch(r"(\d{1,3})(\d\d)(\d\d)", parts[0])):
        parts = list(packed.groups())
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    if max(minutes, seconds) > 60:
        return np.nan
    negative = sign not in "+" or _SIGNS[axis].get(side, 1) < 0
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if negative else 1)


def position_columns(table: Table) -> tuple[Column, Column] | None:
    for keys in ((LON_KEYS, LAT_KEYS), (X_KEYS, Y_KEYS)):
        if (first := table.find(keys[0])) and (second := table.find(keys[1])):
            return first, second
    return None


def table_positions(table: Table, crs: str | None = None) -> tuple[np.ndarray, np.ndarray]:
    """WGS 84 degrees of each row, NaN where the cell is empty."""
    if not (columns := position_columns(table)):
        raise InputError(
            f"{table.origin}: add `lon` and `lat` columns in degrees, or `x` and `y` with "
            "`stations_crs` (--stations-crs)."
        )
    if not crs and (stated := table.find(["crs", "epsg", "srid"])) and len(stated.texts) == 1:
        crs = f"EPSG:{stated.texts[0]}" if stated.texts[0].isdecimal() else stated.texts[0]
    named_degrees = columns[0] is table.find(LON_KEYS)
    if crs and not (named_degrees and _look_like_degrees(table, columns[1])):
        zones = table.find(["huso", "utm_zone", "zona_utm"])
        if zones and len(set(zones.texts) - {""}) > 1:
            other = zones.codes != zones.codes[0]
            raise table.error_in_rows(
                zones, other, "is a second zone. Give all in one, or degrees."
            )
        x, y = map(table.numbers, columns)
        return to_degrees(str(table.origin), x, y, crs)
    return _degrees(table, columns[0], "lon"), _degrees(table, columns[1], "lat")


def _look_like_degrees(table: Table, column: Column) -> bool:
    return not (np.abs([angle(text, "lat") for text in column.texts]) > 360).any()


def _degrees(table: Table, column: Column, axis: str) -> np.ndarray:
    # No angle has thousands, so a comma is a decimal one.
    plain = Table(table.origin, [], column.texts, column.codes, table.lines, {"mark": "."})
    texts = np.array([text.replace(",", ".") for text in column.texts], object)
    values, unread = plain.parse(Column(column.names, texts, column.codes))
    values[unread] = [angle(text, axis) for text in column.texts[unread]]
    if (bad := unread & np.isnan(values)).any():
        name = POSITION_ATTRIBUTES[axis]["standard_name"]
        raise table.error_at(column, bad, f"is not a {name}. Write it as -1.41 or 1°24'36\"W.")
    values, key = values[column.codes], key_of(column.name)
    stem = re.sub(r"_(deg|grados)$", "", key)
    for endings, size in ((("min", "minutos"), 60), (("sec", "seg", "segundos"), 3600)):
        if part := table.find([f"{stem}_{ending}" for ending in endings]):
            values = np.copysign(np.abs(values) + table.numbers(part) / size, values)
    if re.search(r"_(w|o|oeste|west|s|sur|south)$", key) and not (values < 0).any():
        values = -values
    if re.search(r"(dd|gg)_?mm", key) and not unread.any():
        raise InputError(
            f"{table.origin}, column '{column.name}': write degrees and minutes apart, as 40°30', "
            "or give decimal degrees."
        )
    values = np.where(_is_south_or_west(table, axis), -np.abs(values), values)
    lowest, highest = _RANGES[axis]
    if (outside := (values < lowest) | (values > highest)).any():
        raise table.error_in_rows(
            column,
            outside,
            f"is not between {lowest} and {highest}. Check that longitude and latitude are not "
            "swapped; if they are projected, set `stations_crs` (--stations-crs), such as "
            "EPSG:25830.",
        )
    return values


def _is_south_or_west(table: Table, axis: str) -> np.ndarray | bool:
    """By a column of its own, such as `lat_dir`."""
    positive, negative = _SIDES[axis]
    for position, name in enumerate(table.names):
        if not name or _SIDE_COLUMN.search(key_of(name)):
            column = table.column(position)
            if any(column.texts) and column.among([*positive, *negative, ""]).all():
                return column.among(negative)
    return False


def to_degrees(name: str, x: np.ndarray, y: np.ndarray, crs: str) -> tuple[np.ndarray, np.ndarray]:
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    try:
        source = CRS(f"EPSG:{crs}" if crs.isdecimal() else crs)
        lon, lat = Transformer.from_crs(source, 4326, always_xy=True).transform(
            x.tolist(), y.tolist()
        )
    except ProjError:
        raise InputError(
            f"{name}: '{crs[:60]}' is not a known CRS. Set `stations_crs` to such as EPSG:25830."
        ) from None
    lon, lat = np.array(lon), np.array(lat)
    off = ~((np.abs(lat) <= 90) & (np.abs(lon) <= 360))
    if source.is_projected:
        off |= np.nanmax(np.abs([x, y]), initial=0) <= 180
    if area := source.area_of_use:  # countries stretch a zone well beyond its stated area
        off |= (lat < area.south - 15) | (lat > area.north + 15)
        off |= (np.clip(lon, -720, 720) - area.west + 20) % 360 > (
            (area.east - area.west) % 360 or 360
        ) + 40
    if (off := off & ~np.isnan(x + y)).any():
        raise InputError(
            f"{name}: the position {x[off][0]:g}, {y[off][0]:g} is far outside where {source.name} "
            "applies. Check `stations_crs`, and that x and y are not swapped."
        )
    return lon, lat
