"""What the lines above a table's header say of its columns and of its station."""

import re
from collections.abc import Sequence

from evgrid.ingest.coordinates import angle

_ANGLE = r"[\s:;,=\"]*([-+]?\d{1,3}[.,]\d+ ?°?(?: ?[NSEWO]\b)?)"
_POSITION = {
    "lon": re.compile(rf"\blon(?:gitude?)?\b{_ANGLE}", re.IGNORECASE),
    "lat": re.compile(rf"\blat(?:itude?)?\b{_ANGLE}", re.IGNORECASE),
}


def legend_of(title: Sequence[str], name: str) -> str:
    """Return what a line says of a column, as in "RD = rain, in 0.1 mm"."""
    form = re.compile(rf"[#\s\"]*(?:long_name,)?{re.escape(name)}\"?(?:\s*[=:;,\t]|  )(.*)", re.I)
    return next((found[1] for line in title if (found := form.match(line[:1000]))), "")


def position_in(title: Sequence[str]) -> tuple[float, float] | None:
    """Find the one longitude and latitude that the title gives in decimal degrees."""
    text = "\n".join(line[:1000] for line in title)
    lon, lat = ([angle(t, axis) for t in form.findall(text)] for axis, form in _POSITION.items())
    if len(lon) == len(lat) == 1 and abs(lon[0]) <= 360 and abs(lat[0]) <= 90:
        return lon[0], lat[0]
    return None
