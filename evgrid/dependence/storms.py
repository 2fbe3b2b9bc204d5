"""The storms of a process at some points, each as seen from one point that it strikes.

A storm is a Gaussian field, tilted towards that point, and its profile is its size elsewhere over
its size there. These are the extremal functions of Dombry, Engelke and Oesting (2016).
"""

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf
from scipy.special import chdtri

from evgrid.dependence.process import Process

_JITTER = 1e-12  # of the largest variance, for each point: smooth fields are all but singular
_ENTRIES_AT_ONCE = 2**18


class Storms:
    """`points` are over (point, axis): east, north and block."""

    def __init__(self, process: Process, points: np.ndarray) -> None:
        self.process, self.points, count = process, points, len(points)
        # A field with a variogram is pinned to zero in the middle, which changes no profile.
        pinned = process.terms(points - points.mean(axis=0)).first ** 2
        self._variances = pinned if process.is_gaussian else np.ones(count)
        # One matrix holds both the covariances, above its diagonal, and their Cholesky factor.
        matrix, width = np.empty((count, count), order="F"), max(_ENTRIES_AT_ONCE // count, 1)
        for start in range(0, count, width):
            part, rest = slice(start, start + width), slice(start, None)
            between = process.terms(points[part, None] - points[rest]).first
            if process.is_gaussian:
                between = (pinned[part, None] + pinned[rest] - between**2) / 2
            matrix[part, rest], matrix[rest, part] = between, between.T
        self._variances = self._variances + _JITTER * count * max(self._variances.max(), 1e-6)
        np.fill_diagonal(matrix, self._variances)
        self._matrix, failed = dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError(f"{process} is not valid at these points.")

    def fields(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Untilted, over (storm, point)."""
        noise = random.standard_normal((count, len(self.points)))
        return dtrmm(1.0, self._matrix, noise.T, lower=1, overwrite_b=1).T

    def covariances(self, point: int) -> np.ndarray:
        """With every point."""
        above, beside = self._matrix[:point, point], self._matrix[point, point + 1 :]
        return np.concatenate([above, self._variances[[point]], beside])

    def among(self, points: np.ndarray) -> np.ndarray:
        block = self._matrix[np.minimum.outer(points, points), np.maximum.outer(points, points)]
        np.fill_diagonal(block, self._variances[points])
        return block

    def nearest_before(self, point: int, count: int) -> np.ndarray:
        """The earlier points whose field is most like its own."""
        if point <= count:
            return np.arange(point)
        unlike = self._variances[:point] - 2 * self._matrix[:point, point]
        return np.argpartition(unlike, count)[:count]

    def tilted(
        self, fields: np.ndarray, at: int, covariances: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """Towards column `at`, with which the columns have `covariances`."""
        if self.process.is_gaussian:
            return fields + covariances
        # A chi variate, by inversion so that it moves smoothly with the degrees of freedom.
        heights = np.sqrt(chdtri(self.process.dof + 1, random.random(len(fields))))
        return fields + np.outer(heights - fields[:, at], covariances / covariances[at])

    def centres(self, point: int, count: int, random: np.random.Generator) -> np.ndarray:
        """For a random set, of discs that cover the point; in the complex plane."""
        if "diameter" not in self.process.values:
            return np.zeros(count)
        area, turn = random.random((2, count))
        away = self.process.values["diameter"] / 2 * np.sqrt(area) * np.exp(2j * np.pi * turn)
        return complex(*self.points[point, :2]) + away

    def profiles(
        self, tilted: np.ndarray, at: int, points: np.ndarray | slice, centres: np.ndarray
    ) -> np.ndarray:
        """Of fields at `points`, tilted towards column `at`."""
        if self.process.is_gaussian:
            logs = tilted - self._variances[points] / 2
            return np.exp(logs - logs[:, at, None])
        profiles = (tilted / tilted[:, at, None]).clip(0) ** self.process.dof
        if "diameter" in self.process.values:
            places = self.points[points, 0] + 1j * self.points[points, 1]
            profiles *= np.abs(places - centres[:, None]) <= self.process.values["diameter"] / 2
        return profiles

    def sample(self, each: int, random: np.random.Generator) -> np.ndarray:
        """So many profiles from every point, over (storm, point)."""
        fields = self.fields(each * len(self.points), random)
        for point, own in enumerate(np.split(fields, len(self.points))):
            tilted = self.tilted(own, point, self.covariances(point), random)
            own[:] = self.profiles(tilted, point, slice(None), self.centres(point, each, random))
        return fields
