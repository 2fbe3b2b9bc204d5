"""The pairwise likelihood of a process, for unit Fréchet values with gaps."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from evgrid.dependence import densities
from evgrid.dependence.process import Process
from evgrid.dependence.student import student_table
from evgrid.margins.likelihood import LANES


@dataclass(frozen=True)
class Pairs:
    """`members` are two sites and the second's lag in blocks. `offsets` are for a `Process`."""

    members: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, members: np.ndarray, positions: np.ndarray) -> "Pairs":
        first, second, lag = members.T
        offsets = np.column_stack([positions[second] - positions[first], lag])
        return cls(np.ascontiguousarray(members, np.int32), offsets)

    def __len__(self) -> int:
        return len(self.members)

    def __getitem__(self, index: np.ndarray) -> "Pairs":
        return Pairs(self.members[index], self.offsets[index])

    @cached_property
    def distances(self) -> np.ndarray:
        return np.hypot(*self.offsets.T[:2])

    @property
    def lags(self) -> np.ndarray:
        return self.members[:, 2]

    def partners(self, seen: np.ndarray) -> np.ndarray:
        """How many pairs each value is in, over (site, block)."""
        counts, blocks = np.zeros(seen.shape), seen.shape[1]
        for lag in np.unique(self.lags):
            first, second, _ = self.members[self.lags == lag].T
            links = coo_array((np.ones(len(first)), (first, second)), (len(seen),) * 2)
            counts[:, : blocks - lag] += links @ seen[:, lag:]
            counts[:, lag:] += links.T @ seen[:, : blocks - lag]
        return counts * seen


class Sums(NamedTuple):
    """`scores` are over (parameter, block); `in_logs`, the slopes in log z, over (site, block)."""

    value: float
    scores: np.ndarray
    in_logs: np.ndarray


class Pairwise:
    def __init__(self, pairs: Pairs, seen: np.ndarray) -> None:
        self.pairs, self.seen, self.partners = pairs, seen, pairs.partners(seen)

    def rows(self, logs: np.ndarray) -> np.ndarray:
        """Values of log z, over (site, block), as the kernel takes them."""
        (sites, blocks), seen = logs.shape, self.seen & ~np.isnan(logs)
        rows = np.zeros((3, sites, -(-blocks // LANES) * LANES))
        rows[0, :, :blocks], rows[2, :, :blocks] = np.where(seen, logs, 0), seen
        rows[1] = np.exp(-rows[0])
        return rows

    def sums(
        self, process: Process, rows: np.ndarray, names: Sequence[str], sloped_logs: bool = False
    ) -> Sums:
        """With the slopes in the parameters that are named."""
        blocks, scores = self.seen.shape[1], np.zeros((len(names), rows.shape[2]))
        in_logs = np.zeros(rows.shape[1:] if sloped_logs else (0, 0))
        value = densities.sum_pairs(*self._described(process, names), rows, scores, in_logs)
        value -= 2 * np.einsum("ij,ij", self.partners, rows[0, :, :blocks])
        in_logs = in_logs[:, :blocks] - 2 * self.partners if sloped_logs else in_logs
        return Sums(value, scores[:, :blocks], in_logs)

    def gradients(
        self, process: Process, samples: Iterable[np.ndarray], names: Sequence[str]
    ) -> np.ndarray:
        """Over (sample, parameter), for several samples of log z."""
        described, found = self._described(process, names), []
        for rows in map(self.rows, samples):
            scores = np.zeros((len(names), rows.shape[2]))
            densities.sum_pairs(*described, rows, scores, np.zeros((0, 0)))
            found.append(scores.sum(axis=1))
        return np.array(found)

    def _described(self, process: Process, names: Sequence[str]) -> tuple[object, ...]:
        """The kernel's arguments that do not depend on the values."""
        first, second, *own = process.terms(self.pairs.offsets, sloped=bool(names))
        slopes = np.zeros((len(first), 2, len(names)))
        for term, found in enumerate(own):
            for column, name in enumerate(names):
                slopes[:, term, column] = found.get(name, 0)
        kind, table = densities.GAUSSIAN, np.empty((0, 4))
        if "dof" in process.values:
            kind, table = densities.EXTREMAL_T, student_table(process.dof)
        elif not process.is_gaussian:
            kind = densities.SCHLATHER
        return kind, self.pairs.members, np.column_stack([first, second]), slopes, table
