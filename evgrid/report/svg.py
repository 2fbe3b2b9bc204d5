"""A chart as inline SVG. A report holds thousands, for which Matplotlib would take minutes."""

import math
from collections.abc import Callable
from html import escape

import numpy as np

from evgrid.charts import Chart, Mark

# The page's style sheet draws to these sizes. They are large so that whole numbers will do.
WIDTH, HEIGHT = 600, 440
_LEFT, _RIGHT, _TOP, _BOTTOM = 100, 584, 44, 366
Scale = Callable[[np.ndarray], np.ndarray]


def svg(chart: Chart) -> str:
    x_limits, y_limits = chart.limits("x"), chart.limits("y")
    width = WIDTH * (3 if chart.long else 1)
    right, style = _RIGHT + width - WIDTH, ' class="long"' * chart.long
    across, up = (
        _scale(x_limits, _LEFT, right, chart.log_x),
        _scale(y_limits, _BOTTOM, _TOP, False),
    )
    x_ticks = _log_ticks(*x_limits) if chart.log_x else _ticks(*x_limits, 14 if chart.long else 6)
    y_ticks = _ticks(*y_limits)
    xs, ys = across(x_ticks).tolist(), up(y_ticks).tolist()
    rules = [f"M{x:.0f} {_TOP}V{_BOTTOM}" for x in xs] + [f"M{_LEFT} {y:.0f}H{right}" for y in ys]
    labelled = [mark for mark in chart.marks if mark.label]
    parts = [
        f'<svg{style} viewBox="0 0 {width} {HEIGHT}" role="img" '
        f'aria-label="{escape(chart.title)}">',
        f'<path class="rule" d="{"".join(rules)}"/>',
        *(f'<path class="{m.kind} {m.role}" d="{_path(m, across, up)}"/>' for m in chart.marks),
        *(_text(x, _BOTTOM + 28, f"{tick:.6g}") for x, tick in zip(xs, x_ticks, strict=True)),
        *(_text(_LEFT - 8, y + 7, f"{t:.6g}", "end") for y, t in zip(ys, y_ticks, strict=True)),
        _text(_LEFT, 28, chart.title, "title"),
        _text((_LEFT + right) / 2, HEIGHT - 12, chart.x_label),
        _text(-(_TOP + _BOTTOM) / 2, 22, chart.y_label, "turned"),
        *(
            _text(_LEFT + 10, _TOP + 24 * row, mark.label, f"key {mark.role}")
            for row, mark in enumerate(labelled, 1)
        ),
        "</svg>",
    ]
    return "".join(parts)


def _text(x: float, y: float, text: str, style: str = "") -> str:
    styled = f' class="{style}"' if style else ""
    text = f"−{text[1:]}" if text.startswith("-") else text
    return f'<text x="{x:.0f}" y="{y:.0f}"{styled}>{escape(text)}</text>'


def _scale(limits: tuple[float, float], start: int, end: int, log: bool) -> Scale:
    """What lies beyond the limits is drawn at them."""
    ends = np.log(limits) if log else limits
    return lambda values: np.interp(np.log(values) if log else values, ends, (start, end))


def _ticks(low: float, high: float, most: int = 6) -> np.ndarray:
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(k * power for k in (1, 2, 5, 10) if (high - low) / (k * power) <= most)
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step


def _log_ticks(low: float, high: float) -> np.ndarray:
    powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    ticks = np.outer(powers, [1, 2, 5] if high / low < 500 else [1]).ravel()
    return ticks[(ticks >= low) & (ticks <= high)]


def _path(mark: Mark, across: Scale, up: Scale) -> str:
    x, y = across(np.asarray(mark.x, float)), up(np.asarray(mark.y, float))
    if mark.kind == "bars":
        base, bars = (
            float(up(np.zeros(1))[0]),
            zip(x.tolist(), x[1:].tolist(), y.tolist(), strict=False),
        )
        return "".join(f"M{a:.0f} {base:.0f}V{top:.0f}H{b:.0f}V{base:.0f}" for a, b, top in bars)
    known = ~np.isnan(x + np.atleast_2d(y).sum(axis=0))
    x, y = x[known], y[..., known]
    if mark.kind == "band":
        x, y = np.append(x, x[::-1]), np.append(y[0], y[1, ::-1])
    pairs = [f"{a} {b}" for a, b in np.rint([x, y]).astype(int).T.tolist()]
    if mark.kind in ("points", "spot"):
        return "".join(f"M{pair}h0" for pair in pairs)
    if mark.kind == "trace":  # it breaks at gaps
        starts = np.diff(np.flatnonzero(known), prepend=-2) > 1
        return "".join(
            " M"[start] + pair for start, pair in zip(starts.tolist(), pairs, strict=True)
        )
    return "M" + " ".join(pairs) if pairs else ""
