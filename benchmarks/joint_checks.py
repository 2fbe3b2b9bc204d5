"""How often the joint models' 90% bounds hold a simulated truth, and their tests reject one.

Give any of: maxima, storms, bayes, slots, tests, posterior. Each cell of a grid is one replicate.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from pairs import cube_study, exponent, level, logistic
from scipy.signal import lfilter
from scipy.stats import hypergeom

import evgrid
from evgrid.dependence.copulas.crenc import Crenc
from evgrid.models.poisson_copula.posterior import Series, link_posterior
from evgrid.study_joint import PoissonCopula

CELLS = (20, 20)


def sites_of(values, freq, model, events=None):
    with tempfile.TemporaryDirectory() as folder:
        study = cube_study(Path(folder, "in.zarr"), values, freq)
        study |= {"model": {"kind": "bivariate"} | model, "events": events}
        sites = evgrid.run(study, Path(folder, "out")).sites
        return sites.drop_vars("fitted_model").load()


def coverage(label, theta, weights, steps, freq, per_year, model=None, events=None, years=(20, 50)):
    """The design pair is the true levels of those `years`."""
    sizes = logistic(theta, (steps, *CELLS), np.random.default_rng(steps), weights)
    x, y = -np.log1p(-1 / np.array(years)) / per_year
    model = {"design": [float(level(x, 0)), float(level(y, 1))]} | (model or {})
    sites = sites_of(np.array([level(sizes[i], i) for i in (0, 1)]), freq, model, events)
    either = -np.expm1(-exponent(theta, x, y, weights))
    both = -np.expm1(-x) - np.expm1(-y) - either
    truth = {f"joint_return_period_{k}": p for k, p in (("and", both), ("or", either))}
    truth = {name: 1 / (1 - (1 - chance) ** per_year) for name, chance in truth.items()}
    truth["chi"] = 2 - exponent(theta, 1, 1, weights)
    sites, parts = sites.isel(site=sites["chi"].notnull().to_numpy()), []
    for name, value in truth.items() if "kind" not in model else list(truth.items())[:2]:
        low, high = sites[f"{name}_lower"], sites[f"{name}_upper"]
        held = float(((low <= value + 1e-6) & (value <= high + 1e-6)).mean())
        parts.append(f"{name.rpartition('_')[2]} {held:.0%}")
    ratio = float(sites["joint_return_period_and"].median()) / truth["joint_return_period_and"]
    print(
        f"{label}: {', '.join(parts)}; median AND {ratio:.2f} of true; {sites.sizes['site']} fits"
    )


def maxima():
    for theta, years in ((1, 50), (1.4, 20), (1.4, 50), (2.5, 50)):
        coverage(f"{years} maxima, θ = {theta}", theta, (1, 1), years, "YS", 1)
    coverage("50 maxima, asymmetric", 3, (0.4, 0.9), 50, "YS", 1)
    for method in ("rank", "joint"):
        coverage(f"50 maxima, θ = 1.4, {method}", 1.4, (1, 1), 50, "YS", 1, {"method": method})


def storms():
    events = {"kind": "storms", "threshold": {"quantile": 0.985}, "separation": "0d"}
    for label, *truth in (
        ("θ = 1.2", 1.2, (1, 1)),
        ("θ = 2", 2, (1, 1)),
        ("asymmetric", 3, (0.4, 0.9)),
    ):
        coverage(f"30 years of storms, {label}", *truth, 10957, "D", 365.25, None, events)


def bayes():
    events = {"kind": "storms", "threshold": {"quantile": 0.985}, "separation": "0d"}
    for years in ((2, 5), (20, 50)):
        how = ({"kind": "poisson-copula"}, events, years)
        coverage(f"poisson-copula, levels of {years} years", 2, (1, 1), 10957, "D", 365.25, *how)


def slots():
    """Independent series whose storms last, in evgrid's slots and in slots of one separation."""
    noise = np.random.default_rng(0).normal(size=(2, 4 * 365 * 20, 10, 20))
    values = 10 + lfilter([0.3], [1, -0.9], noise, axis=1)
    events = {"kind": "storms", "threshold": {"quantile": 0.99}, "separation": "2d"}
    sites = sites_of(values, "6h", {}, events)
    counts = (np.round(sites["years"] * 365.25 / 2), *sites["margin_n"], sites["n_both"])
    short = hypergeom.sf(counts[3] - 1, *counts[:3]) < 0.025
    print(
        f"independent storms: rejected at {float((sites['independence_p'] < 0.05).mean()):.0%} of "
        f"cells, median χ {float(sites['chi'].median()):.3f}; with short slots {short.mean():.0%}"
    )


def tests():
    model = {"copula": "gumbel", "replicates": 199}
    peaks = {"kind": "peaks", "threshold": {"quantile": 0.97}, "separation": "0d"}
    for label, steps, freq, events in (("70 maxima", 70, "YS", None), ("storms", 3652, "D", peaks)):
        rates = []
        for theta, weights in ((1.5, (1, 1)), (5, (0.3, 1))):
            sizes = logistic(theta, (steps, 10, 20), np.random.default_rng(1), weights)
            values = np.array([level(sizes[i], i) for i in (0, 1)]).round(1)
            rates.append(float((sites_of(values, freq, model, events)["fit_p"] <= 0.05).mean()))
        print(f"{label}, rounded: Gumbel rejected {rates[0]:.0%} if true, {rates[1]:.0%} if not")


def posterior(samples=200, count=178):
    """95% intervals of the margins and the link, as in the thesis's simulation."""
    rng, margins = np.random.default_rng(0), np.array([[-0.24, 0.83], [-0.23, 0.78]])
    footrule = Crenc(1.88 * np.eye(7)[[5]])
    for keys, row, link in (({}, 5, 2.25), ({"copula": "crenc", "moments": "footrule"}, 10, 1.88)):
        settings, held = PoissonCopula(kind="poisson-copula", **keys), []
        settings.settle(is_paired=True)
        for seed in range(samples):
            above = footrule.draw(0, count, rng) if keys else -np.expm1(-logistic(link, count, rng))
            excesses = margins[:, 1:] * (above ** -margins[:, :1] - 1) / margins[:, :1]
            both = [Series(own, 20, 10, count) for own in excesses]
            draws = link_posterior(both, np.ones(count, bool), 10, settings, [seed]).draws
            low, high = np.quantile(draws[[0, 1, 2, 3, row]], [0.025, 0.975], axis=1)
            truth = np.append(margins, link)
            held.append((low < truth) & (truth < high))
        print(f"{settings.copula}: ξ₁, β₁, ξ₂, β₂, link held {np.mean(held, axis=0)}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("maxima", "storms", "bayes", "slots", "tests", "posterior"):
        globals()[part]()
