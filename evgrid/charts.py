"""What a small chart shows, apart from how it is drawn: as SVG in a report, or by Matplotlib."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = {"data": "#222222", "own": "#d55e00", "model": "#0072b2", "guide": "#888888"}
Role = Literal["data", "own", "model", "guide"]


def figure_text(value: float | None, digits: int = 3) -> str:
    if value is None or np.isnan(value):
        return "–"
    if np.isinf(value):
        return "no limit"
    text = f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:#.{digits}g}"
    return text.replace("-", "−").rstrip(".")


@dataclass(frozen=True)
class Mark:
    """A band's `y` is its lower and upper edge. The `x` of bars are their edges."""

    kind: Literal["points", "spot", "line", "trace", "band", "bars"]
    role: Role
    x: ArrayLike
    y: ArrayLike
    label: str = ""


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    marks: list[Mark]
    log_x: bool = False
    long: bool = False  # as wide as three

    def limits(self, axis: Literal["x", "y"]) -> tuple[float, float]:
        """A band may run out of view, since the bounds of a short record can be vast."""

        def values(bands: bool) -> np.ndarray:
            marks = [mark for mark in self.marks if (mark.kind == "band") == bands]
            joined = np.concatenate([[], *(np.ravel(getattr(mark, axis)) for mark in marks)])
            return joined[np.isfinite(joined)]

        if not (shown := values(False)).size:
            return 1.0, 2.0
        if axis == "y" and any(mark.kind == "bars" for mark in self.marks):
            shown = np.append(shown, 0)
        room = np.ptp(shown) or abs(shown[0]) or 1
        reach = room * (1 if self.log_x else 4)
        shown = np.append(shown, values(True).clip(shown.min() - reach, shown.max() + reach))
        low, high = float(shown.min()), float(shown.max())
        if axis == "x" and self.log_x:
            return low / 1.1, high * 1.1
        margin = 0.04 * (high - low or room)
        return low - margin * (low != 0), high + margin


@dataclass(frozen=True)
class Section:
    """What a model adds to the report. Each row of `table` maps its headings to its cells."""

    title: str
    note: str
    charts: list[Chart]
    table: list[dict[str, Any]] = field(default_factory=list)
    folded: bool = False
    wide: bool = False  # two charts to a row


@dataclass(frozen=True)
class Panel:
    """A model's sections on one site."""

    heading: str
    status: str
    sections: list[Section]
