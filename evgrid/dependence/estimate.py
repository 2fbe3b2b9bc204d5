"""A fitted process with its uncertainty, as `summary.json` keeps it under `dependence`."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from evgrid.dependence.forms import Form
from evgrid.dependence.plane import Plane
from evgrid.dependence.process import Process

Quantity = Callable[[Process], np.ndarray]


@dataclass(frozen=True)
class Axis:
    """The parameters at two points along their bias, or along a principal axis of their errors.

    They lie `moves` times that bias, or that deviation, apart.
    """

    low: dict[str, float]
    high: dict[str, float]
    moves: float


@dataclass(frozen=True)
class Contender:
    """A candidate that the records leave open. `axes` is None where its errors are unknown."""

    process: Process
    axes: list[Axis] | None
    bias: Axis | None
    weight: float

    def with_errors(self, of: Quantity) -> np.ndarray:
        """Anything that follows from the process, its deviation and its bias: the delta method."""
        value, form = of(self.process), self.process.form

        def change(axis: Axis) -> np.ndarray:
            return (of(Process(form, axis.high)) - of(Process(form, axis.low))) / axis.moves

        variance = np.full(value.shape, np.nan if self.axes is None else 0.0)
        for axis in self.axes or ():
            variance += change(axis) ** 2
        return np.array([value, np.sqrt(variance), change(self.bias) if self.bias else 0 * value])


def span(sd: np.ndarray, bias: np.ndarray, deviates: float) -> np.ndarray:
    """From an estimate to its bounds, which hold those of the estimate less its bias too."""
    return np.array([-deviates * sd - np.maximum(bias, 0), deviates * sd - np.minimum(bias, 0)])


@dataclass(frozen=True)
class Estimate:
    """The first contender is the chosen one. Bounds lie `deviates` deviations either way."""

    contenders: list[Contender]
    deviates: float
    plane: Plane
    status: str
    longest_pair: float
    warnings: list[str]

    @property
    def process(self) -> Process:
        return self.contenders[0].process

    def each(self, of: Quantity) -> np.ndarray:
        """Values, deviations and biases over (contender, ...). Only the first's may be unknown."""
        found = np.stack([each.with_errors(of) for each in self.contenders], axis=1)
        found[1, 1:] = np.nan_to_num(found[1, 1:])
        return found

    def with_sd(self, of: Quantity) -> tuple[np.ndarray, np.ndarray]:
        """The chosen value, and the root mean square of all contenders' departures from it."""
        (values, sds, biases), weights = self.each(of), [each.weight for each in self.contenders]
        squares = sds**2 + (values - biases - values[0]) ** 2
        return values[0], np.sqrt(np.average(squares, axis=0, weights=weights))

    def stored(self) -> dict[str, Any]:
        content = asdict(self)
        for contender in content["contenders"]:
            contender |= contender.pop("process")
        return content

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Estimate":
        contenders = [
            Contender(
                Process(Form(**each["form"]), each["values"]),
                each["axes"] and [Axis(**axis) for axis in each["axes"]],
                each["bias"] and Axis(**each["bias"]),
                each["weight"],
            )
            for each in stored["contenders"]
        ]
        rest = (stored[key] for key in ("status", "longest_pair", "warnings"))
        return cls(contenders, stored["deviates"], Plane(**stored["plane"]), *rest)
