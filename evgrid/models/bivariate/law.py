"""The fitted model of a site as a row of numbers, which results store, and its law."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr
from scipy.special import ndtri

from evgrid.dependence.copulas import families
from evgrid.dependence.copulas.sampling import draw
from evgrid.models.bivariate.uncertainty import SCORES
from evgrid.models.joint.law import Law, Tail
from evgrid.models.joint.layers import MODEL
from evgrid.models.layers import CORRELATION

SIZE, DRAWS = 11, 512
_LOWER = np.tril_indices(SIZE)
_ENDS = np.cumsum([1, 1, SIZE, len(_LOWER[0])])
TERMS = _ENDS[-1] + len(SCORES)
LAYOUT = (
    "the family; trials a year; the estimates (each margin's base, log scale, shape and log rate, "
    "and the copula's three coordinates); their Cholesky factor, by rows; and the first "
    "coordinate's departures at normal scores from -3 to 3"
)
_SLOTS_AT_ONCE = 2**18


def packed(
    family: int, trials: float, mean: np.ndarray, factor: np.ndarray, departures: np.ndarray
) -> np.ndarray:
    return np.concatenate([[family, trials], mean, factor[_LOWER], departures])


def unpacked(rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """The arguments of `packed`, each over sites first."""
    family, trials, mean, lower, departures = np.split(rows.astype(float), _ENDS, axis=1)
    factor = np.zeros((len(rows), SIZE, SIZE))
    factor[:, *_LOWER] = lower
    return family.astype(int), trials, mean, factor, departures


@cache
def _scores() -> np.ndarray:
    """The centre, and then evenly spread normal scores that are the same in every run."""
    from scipy.stats import qmc  # slow to import

    uniform = qmc.Sobol(SIZE, rng=0).random(DRAWS)
    return np.vstack([np.zeros(SIZE), ndtri((np.floor(uniform * DRAWS) + 0.5) / DRAWS)])


@dataclass(frozen=True)
class BivariateLaw(Law):
    family: np.ndarray  # over (site, 1)
    coordinates: np.ndarray

    def _both(self, levels: list[np.ndarray], chances: list[np.ndarray]) -> np.ndarray:
        return families.both_above(self.family, self.coordinates, *chances)

    def dependence(self) -> dict[str, np.ndarray]:
        chi = families.tail_dependence(self.family, self.coordinates).clip(0)
        # τ is slow to integrate, and close to a function of χ: a few draws lend it to the rest.
        order = np.argsort(chi[:, 1:], axis=1) + 1
        picks = np.linspace(0, order.shape[1] - 1, min(order.shape[1], 7)).round().astype(int)
        knots = np.hstack([np.zeros((len(chi), 1), int), order[:, picks]])
        chosen = np.take_along_axis(self.coordinates, knots[..., None], axis=1)
        taus, at = families.kendall_tau(self.family, chosen), np.take_along_axis(chi, knots, axis=1)
        ratios = taus / np.maximum(at, 1e-9)
        for knot in range(ratios.shape[1] - 2, 0, -1):  # at independence there is no ratio
            ratios[:, knot] = np.where(at[:, knot] > 1e-6, ratios[:, knot], ratios[:, knot + 1])
        tau = chi * [np.interp(chi[i], at[i, 1:], ratios[i, 1:]) for i in range(len(chi))]
        tau[:, 0] = taus[:, 0]
        return {"kendall_tau": tau.clip(0, 1), "chi": chi}

    def scenarios(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Blocks; or storms, with NaN under a threshold."""
        tails, trials = [tail[:1] for tail in self.tails], self.trials.item()
        copula = (self.family.item(), self.coordinates[0, 0])
        if self.is_peaks:
            limits = -np.log1p(-np.array([[tail.rate.item() / trials] for tail in tails]))
            storms: list[np.ndarray] = []
            while sum(part.shape[1] for part in storms) < count:
                sizes = draw(*copula, min(_SLOTS_AT_ONCE, 50 * count), rng, limits[1, 0])
                storms.append(sizes[:, (sizes < limits).any(axis=0)])
            rates = -trials * np.expm1(-np.hstack(storms)[:, :count])
            first, second, both = self.chances([tail.base for tail in tails])
            trials *= (first + second - both)[0, 0, 0]
        else:
            rates = trials * draw(*copula, count, rng)
        levels = [tail.level(rate)[0, 0] for tail, rate in zip(tails, rates, strict=True)]
        return self.sign * np.array(levels), trials


def bivariate_law(sites: xr.Dataset, draws: int | None = None) -> BivariateLaw:
    family, trials, mean, factor, departures = unpacked(sites[MODEL].to_numpy().T)
    scores = _scores()[None, : None if draws is None else draws + 1].repeat(len(mean), axis=0)
    scores[..., 8] = [np.interp(scores[0, :, 8], SCORES, own) for own in departures]
    drawn = mean[:, None] + scores @ factor.swapaxes(1, 2)
    tails = [
        Tail(base, np.exp(log_scale), shape, np.exp(log_rate), "threshold" in sites)
        for base, log_scale, shape, log_rate in np.moveaxis(drawn[..., :8, None], 2, 0).reshape(
            2, 4, *drawn.shape[:2], 1
        )
    ]
    low, high = np.moveaxis(families.BOUNDS[family], 2, 0)
    sign = -1 if sites[CORRELATION].attrs["lower_tail"] else 1
    return BivariateLaw(
        tails, trials[..., None], sign, True, family, drawn[..., 8:].clip(low, high)
    )
