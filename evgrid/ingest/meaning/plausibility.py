"""Check a year's total of rain, which shows a wrong unit or meaning when single values do not."""

from evgrid.events.timeline import DAY

MM_IN = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
_WETTEST_MM = 13_000.0  # Mawsynram and Lloró, the wettest places known, average under this
_WET_MM = 5_000.0
_DESERT_MM = 60.0
_DESERT_STORM_MM = 8.0  # in a day; even a desert has more within a few years


def yearly_total_notes(
    yearly_mm: float, largest_mm: float, step: int, whole_numbers: bool = False
) -> list[str]:
    """`yearly_mm` is the usual total at a site, and `largest_mm` the wettest step at any."""
    found = f"A year's rain adds up to about {float(f'{yearly_mm:.2g}'):,g} mm"
    if yearly_mm > _WETTEST_MM:
        return [
            f"{found}, more than anywhere on Earth, so every level is most likely too high. Check "
            "`units` (--units), and whether each value is its own step's total (--values)."
        ]
    if yearly_mm > _WET_MM and whole_numbers:
        return [
            f"{found}, which few places have, and the values are whole numbers. If they are "
            "tenths, set `units` (--units) to '0.1 mm'."
        ]
    if 0 < yearly_mm < _DESERT_MM and largest_mm < _DESERT_STORM_MM * (step / DAY) ** 0.3:
        return [
            f"{found}, and no time step has over {largest_mm:.2g} mm, which is little even for a "
            "desert. If the values are in other units, or are means of shorter steps, every level "
            "is too low: set `units` (--units), such as mm/h."
        ]
    return []
