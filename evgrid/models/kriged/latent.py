"""The latent fields as the sites observe them, and the way from fields to a distribution."""

from dataclasses import dataclass, replace

import numpy as np

from evgrid.margins.levels import Parameters
from evgrid.models.kriged.site_errors import SiteErrors
from evgrid.models.kriged.zero_shares import ZeroShares

MIN_SITES = 3


@dataclass(frozen=True)
class Field:
    """`spread` is the prior mean of the field's standard deviation. It has no units.

    `peculiar` is the variance that an outlying site has beyond the nugget. A field that
    `follows_terrain` is the wetness of a place, which the learnt priors on terrain describe.
    """

    name: str
    values: np.ndarray
    spread: float
    peculiar: np.ndarray
    follows_terrain: bool = False

    @classmethod
    def of(cls, name: str, values: np.ndarray, spread: float) -> "Field":
        return cls(name, values, spread, np.zeros(len(values)))


@dataclass(frozen=True)
class Link:
    """(base, log scale, shape, log rate) = offset + matrix @ fields."""

    offset: np.ndarray
    matrix: np.ndarray
    is_peaks: bool
    logged: bool
    lower_tail: bool

    def parameters(self, mean: np.ndarray, covariance: np.ndarray) -> Parameters:
        size = self.matrix.shape[1] ** 2
        moved = covariance.reshape(-1, size) @ np.kron(self.matrix, self.matrix).T
        return Parameters(
            self.offset + mean @ self.matrix.T,
            moved.reshape(-1, 4, 4),
            self.is_peaks,
            self.logged,
            self.lower_tail,
            float(np.exp(self.offset[3])),
        )


@dataclass(frozen=True)
class Latent:
    """The first field is the one that carries most of the map's pattern; the second, the scale."""

    fields: tuple[Field, ...]
    link: Link
    errors: SiteErrors
    fitted: np.ndarray  # which sites have a fit of their own
    # The log of the size of the scale, beside the base, at which the shared errors are taken.
    typical_log_scale: float = np.nan
    n_extremes: int = 0
    zeros: ZeroShares | None = None

    def __getitem__(self, sites: np.ndarray) -> "Latent":
        fields = tuple(
            replace(f, values=f.values[sites], peculiar=f.peculiar[sites]) for f in self.fields
        )
        return replace(self, fields=fields, errors=self.errors[sites], fitted=self.fitted[sites])

    def mixed(self, mixing: np.ndarray) -> "Latent":
        """The same model in other fields: `mixing` times these, about their means."""
        values = np.array([field.values for field in self.fields])
        means, unmixing = np.nanmean(values, axis=1), np.linalg.inv(mixing)
        unknown = (mixing != 0) @ np.isnan(values)
        values = mixing @ np.nan_to_num(values - means[:, None]) + means[:, None]
        fields = zip(self.fields, np.where(unknown, np.nan, values), strict=True)
        offset = self.link.offset + self.link.matrix @ (means - unmixing @ means)
        return replace(
            self,
            fields=tuple(replace(field, values=own) for field, own in fields),
            link=replace(self.link, offset=offset, matrix=self.link.matrix @ unmixing),
            errors=self.errors.mixed(mixing),
        )

    def with_local_errors(self, parameters: Parameters) -> Parameters:
        """Give the base's shared error its size at each place, in proportion to the scale there.

        Kriging takes that error at one size everywhere. It cannot remove it, so the share of the
        variance that is due to it can be resized afterwards.
        """
        mean, covariance, base = parameters.mean, parameters.covariance, self.link.matrix[0]
        if not base.any():  # a fixed threshold
            return parameters
        ratio = np.exp(mean[:, 1] - self.link.logged * mean[:, 0] - self.typical_log_scale)
        shared = np.minimum(base @ self.errors.irreducible() @ base / covariance[:, 0, 0], 1)
        factor = np.sqrt(1 + shared * (ratio**2 - 1))
        covariance[:, 0] *= factor[:, None]
        covariance[:, :, 0] *= factor[:, None]
        return parameters
