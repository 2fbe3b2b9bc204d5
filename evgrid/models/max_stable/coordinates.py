"""The free parameters of a process, on the scales on which they are optimised."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evgrid.dependence.forms import Form
from evgrid.dependence.process import Process

_LINEAR = ("nugget", "interaction")
# Where to look for a start, and how far to go; lengths are in units of a typical distance.
_STARTS = {
    "range": (0.1, 10),
    "diameter": (0.5, 20),
    "cov11": (0.005, 2),
    "cov22": (0.005, 2),
    "smoothness": (0.3, 1.8),
    "power": (0.6, 1.8),
    "dof": (1, 10),
    "nugget": (0.01, 0.5),
    "time_range": (0.5, 8),
    "time_smoothness": (0.5, 1.6),
    "interaction": (0.2, 0.8),
    "cov12": (-0.5, 0.5),
}
_EXTENTS = {
    "range": (1e-5, 1e5),
    "diameter": (1e-3, 1e3),
    "cov11": (1e-8, 1e8),
    "cov22": (1e-8, 1e8),
    "time_range": (1e-3, 1e5),
    "cov12": (-0.9999, 0.9999),
}
_LENGTH_POWERS = {"range": 1, "diameter": 1, "cov11": 2, "cov22": 2}


@dataclass(frozen=True)
class Coordinates:
    """Logs, mostly. Smith's `cov12` is the inverse hyperbolic tangent of its correlation."""

    form: Form
    fixed: dict[str, float]
    typical: float  # distance

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name in self.form.limits if name not in self.fixed)

    def _shift(self, name: str) -> float:
        return float(name == "smoothness" and self.form.correlation == "bessel")  # which may be 0

    def _spans(self, spans: dict[str, tuple[float, float]]) -> np.ndarray:
        ends = np.zeros((2, len(self.names)))
        for i, name in enumerate(self.names):
            span = np.multiply(spans[name], self.typical ** _LENGTH_POWERS.get(name, 0))
            if name == "cov12":
                ends[:, i] = np.arctanh(span)
            else:
                ends[:, i] = span if name in _LINEAR else np.log(span + self._shift(name))
        return ends

    @cached_property
    def bounds(self) -> np.ndarray:
        """Over (lower or upper, parameter)."""
        return self._spans(self.form.limits | _EXTENTS)

    def starts(self, count: int) -> np.ndarray:
        """Spread evenly, by an additive recurrence."""
        (low, high), steps = self._spans(_STARTS), np.sqrt([2, 3, 5, 7, 11, 13, 17])
        return low + (high - low) * ((0.5 + np.outer(range(count), steps[: len(low)])) % 1)

    def process(self, point: np.ndarray) -> Process:
        values = dict(self.fixed)
        for name, x in zip(self.names, point.tolist(), strict=True):
            values[name] = (
                x if name in (*_LINEAR, "cov12") else float(np.exp(x)) - self._shift(name)
            )
        if "cov12" in self.names:
            values["cov12"] = float(np.tanh(values["cov12"]) * _spread(values))
        return Process(self.form, {name: values[name] for name in self.form.limits})

    def jacobian(self, process: Process) -> np.ndarray:
        """Over (parameter, coordinate)."""
        values, names = dict(process.values), self.names
        slopes = np.diag([1.0 if n in _LINEAR else values[n] + self._shift(n) for n in names])
        if "cov12" in names:
            row, cross = names.index("cov12"), values["cov12"]
            slopes[row] = [cross / 2 * (name in ("cov11", "cov22")) for name in names]
            slopes[row, row] = _spread(values) - cross**2 / _spread(values)
        return slopes


def is_valid(process: Process) -> bool:
    """A fixed `cov12` leaves the other two less room."""
    values = dict(process.values)
    return "cov12" not in values or abs(values["cov12"]) < _spread(values)


def _spread(values: dict[str, float]) -> float:
    return (values["cov11"] * values["cov22"]) ** 0.5
