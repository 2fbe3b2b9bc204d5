"""Simulated pairs with a known law, and laws with given parameters."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import levy_stable

from evgrid.dependence.copulas import families
from evgrid.dependence.copulas.fitting import fit_copula, paired_sample, ranked, starts
from evgrid.models.bivariate.law import BivariateLaw
from evgrid.models.joint.law import Tail

DAYS = pd.date_range("1991-01-01", "2010-12-31", name="date")


def gumbel_sizes(theta, size, seed=0):
    """−log u and −log v, by SciPy's positive stable law: evgrid's sampler has no part in it."""
    rng = np.random.default_rng(seed)
    if theta == 1:
        return rng.exponential(size=(2, *np.atleast_1d(size)))
    scale = np.cos(np.pi / 2 / theta) ** theta
    stable = levy_stable.rvs(1 / theta, 1, scale=scale, size=size, random_state=rng)
    return (rng.exponential(size=(2, *stable.shape)) / stable) ** (1 / theta)


def height(size):
    """Of waves, at −log F."""
    return 2 - 0.5 * np.log(size)


def speed(size):
    return 10 + 20 * (1 - size**0.1)


def waves_and_wind(theta, size, seed=0):
    sizes = gumbel_sizes(theta, size, seed)
    return np.array([height(sizes[0]), speed(sizes[1])]).clip(0.01)


def buoys(folder, records):
    """The `observations` of daily records over (2, day), by station."""
    frames = [
        pd.DataFrame({"station": name, "hs": own[0], "wspd": own[1]}, DAYS).round(3)
        for name, own in records.items()
    ]
    pd.concat(frames).to_csv(folder / "buoys.csv")
    places = {"station": list(records), "lon": np.arange(len(records)), "lat": 40}
    pd.DataFrame(places).to_csv(folder / "stations.csv", index=False)
    files = {"path": str(folder / "buoys.csv"), "stations": str(folder / "stations.csv")}
    return files | {"variable": ["hs", "wspd"], "units": ["m", "m/s"]}


def coordinates(name, *parameters):
    """The family's number, and its coordinates for the literature's parameters."""
    family = families.FAMILIES.index(name)
    rest = {"asymmetric-logistic": parameters[1:], "t-ev": (1 / parameters[0], 0.0)}
    rest, place = rest.get(name, (0.0, 0.0)), int(name == "t-ev")
    chi = brentq(
        lambda c: families.natural(family, c, *rest)[place] - parameters[place],
        1e-6,
        0.99,
        xtol=1e-14,
    )
    return family, np.array([chi, *rest])


def rank_fit(name, pairs):
    pairs = np.array(pairs, float)
    ranks = ranked(paired_sample(pairs, np.ones(pairs.shape[1], bool), np.zeros(2)))
    family = families.FAMILIES.index(name)
    return fit_copula(family, ranks, starts(family, 0.3)), ranks


def thesis_law(name="gumbel", parameter=1.4085, draws=2):
    """Avilés's half-year maxima of waves and wind, whose draws all repeat the estimate."""
    margins = ((4.60387, 0.84983, -0.00084, 2), (16.4550, 3.1449, -0.2105, 2))
    tails = [Tail(*(np.full((1, draws, 1), x) for x in margin), False) for margin in margins]
    family, place = coordinates(name, parameter)
    return BivariateLaw(
        tails, np.full((1, 1, 1), 2.0), 1, True, np.array([[family]]), np.tile(place, (1, draws, 1))
    )
