"""A fitted process with its uncertainty, as `summary.json` keeps it under `dependence`."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from evgrid.dependence.forms import Form
from evgrid.dependence.plane import Plane
from evgrid.dependence.process import Process


@dataclass(frozen=True)
class Axis:
    """The parameters at two points on a principal axis of their errors, `deviations` apart."""

    low: dict[str, float]
    high: dict[str, float]
    deviations: float


@dataclass(frozen=True)
class Estimate:
    """`axes` is None where the errors are unknown. Bounds lie `deviates` deviations either way."""

    process: Process
    axes: list[Axis] | None
    deviates: float
    plane: Plane
    status: str
    longest_pair: float
    warnings: list[str]

    def with_sd(self, of: Callable[[Process], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Anything that follows from the process, and its deviation by the delta method."""
        value, form = of(self.process), self.process.form
        variance = np.full(value.shape, np.nan if self.axes is None else 0.0)
        for axis in self.axes or ():
            change = of(Process(form, axis.high)) - of(Process(form, axis.low))
            variance += (change / axis.deviations) ** 2
        return value, np.sqrt(variance)

    def stored(self) -> dict[str, Any]:
        content = asdict(self)
        process = content.pop("process")
        return process["form"] | {"values": process["values"]} | content

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Estimate":
        form = Form(stored["family"], stored["correlation"], stored["time"])
        return cls(
            Process(form, stored["values"]),
            stored["axes"] and [Axis(**axis) for axis in stored["axes"]],
            stored["deviates"],
            Plane(**stored["plane"]),
            stored["status"],
            stored["longest_pair"],
            stored["warnings"],
        )
