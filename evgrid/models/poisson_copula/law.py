"""The joint law that a site's posterior draws make."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from evgrid.dependence.copulas import families, sampling
from evgrid.dependence.copulas.crenc import MOMENTS, Crenc
from evgrid.models.joint.law import Law, Tail
from evgrid.models.joint.layers import COPULAS, MODEL

_MARGIN = ("shape", "scale", "rate")
TERMS = (
    *(f"{name}_{side}" for side in (1, 2) for name in _MARGIN),
    *(f"joint_{name}_{side}" for side in (1, 2) for name in _MARGIN[:2]),
    "joint_rate",
    *(f"delta_or_alpha_{MOMENTS[0]}", *(f"alpha_{name}" for name in MOMENTS[1:])),
    "slots_a_year",
)
_LAW_DRAWS = 500  # CrEnC takes a table for each
_SPLICED = 0.2  # of the joint storms


class Copulas:
    """Gumbel's for `links` over (..., 1), or CrEnC's for weights over (..., moment)."""

    def __init__(self, links: np.ndarray) -> None:
        self.links, self.is_gumbel = links, links.shape[-1] == 1

    @cached_property
    def _tables(self) -> Crenc:
        return Crenc(self.links.reshape(-1, len(MOMENTS)))

    @property
    def _coordinates(self) -> np.ndarray:
        return (2 - 2 ** (1 / self.links)) * np.array([1, 0, 0])

    def both_above(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        if self.is_gumbel:
            return families.both_above(families.GUMBEL, self._coordinates, first, second)
        first, second, _ = np.broadcast_arrays(first, second, self.links[..., :1])
        flat = (chances.reshape(-1, first.shape[-1]) for chances in (first, second))
        return self._tables.both_above(*flat).reshape(first.shape)

    def measures(self) -> dict[str, np.ndarray]:
        if self.is_gumbel:
            return {"kendall_tau": 1 - 1 / self.links[..., 0], "chi": self._coordinates[..., 0]}
        tau = self._tables.kendall_tau().reshape(self.links.shape[:-1])
        return {"kendall_tau": tau, "chi": np.zeros(tau.shape)}  # its density is bounded

    def draw(self, row: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """From one copula of the first site: the chances above, over (2, count)."""
        if not self.is_gumbel:
            return self._tables.draw(row, count, rng)
        return -np.expm1(-sampling.draw(families.GUMBEL, self._coordinates[0, row], count, rng))


@dataclass(frozen=True)
class PosteriorLaw(Law):
    """`tails` are of all of each variable's storms, and `joint` of those that they share.

    The joint storms are no GPD sample, and their fit ends too soon. So the largest of them thin
    out as all storms do, and they never outnumber all storms.
    """

    joint: list[Tail]
    copulas: Copulas

    def _both(self, levels: list[np.ndarray], chances: list[np.ndarray]) -> np.ndarray:
        most = self.joint[0].rate / self.trials
        shares = []
        for side, (level, chance) in enumerate(zip(levels, chances, strict=True)):
            own, (splice, ratio) = self.joint[side].share_above(level), self._splice(side)
            own = np.where(level > splice, ratio * chance / most, own)
            shares.append(np.minimum(own, chance / most))
        return most * self.copulas.both_above(*shares)

    def _splice(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """The level at which the tails meet, and the share of the storms over it that are joint."""
        tail, rate = self.tails[side], _SPLICED * self.joint[side].rate
        level = self.joint[side].level(rate)
        return level, rate / np.maximum(tail.rate * tail.share_above(level), rate)

    def dependence(self) -> dict[str, np.ndarray]:
        return self.copulas.measures()

    def scenarios(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Storms in which both are over their thresholds."""
        rate, shares = self.joint[0].rate[0, 0, 0], self.copulas.draw(0, count, rng)
        levels = []
        for side, share in enumerate(shares):
            joint, tail, ratio = self.joint[side][:1], self.tails[side][:1], self._splice(side)[1]
            spliced = tail.level(rate * share / ratio[:, :1])
            own = np.where(share < _SPLICED, spliced, joint.level(rate * share))
            levels.append(np.fmin(own, tail.level(rate * share))[0, 0])
        return np.array(levels), rate

    def copula(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The first site's central one."""
        return u + v - 1 + self.copulas.both_above(1 - u[None, None], 1 - v[None, None])[0, 0]


def with_centre(draws: np.ndarray, most: int | None = None) -> np.ndarray:
    """Along the last axis: the medians, and then an even choice of the draws."""
    kept = np.linspace(0, draws.shape[-1] - 1, draws.shape[-1] if most is None else most)
    return np.concatenate([np.median(draws, -1, keepdims=True), draws[..., kept.astype(int)]], -1)


def log_tail(
    threshold: np.ndarray | float, shape: np.ndarray, scale: np.ndarray, rate: np.ndarray
) -> Tail:
    return Tail(threshold + 0 * scale, scale, shape, rate, True, True)


def posterior_law(sites: xr.Dataset, draws: int | None = None) -> PosteriorLaw:
    stored = sites[MODEL].transpose("term", "site", "draw").to_numpy().astype(float)
    terms = with_centre(stored, _LAW_DRAWS if draws is None else draws)[..., None]
    thresholds = sites["threshold"].to_numpy().astype(float)[..., None, None]
    tails = [log_tail(thresholds[i], *terms[3 * i : 3 * i + 3]) for i in (0, 1)]
    joint = [log_tail(thresholds[i], *terms[[6 + 2 * i, 7 + 2 * i, 10]]) for i in (0, 1)]
    is_gumbel = sites["copula"].to_numpy()[0] == COPULAS.index("gumbel")
    links = np.moveaxis(terms[11 : 12 if is_gumbel else -1, ..., 0], 0, -1)
    return PosteriorLaw(tails, terms[-1, :, :1], 1, False, joint, Copulas(links))
