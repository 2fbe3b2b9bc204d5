"""Do max-stable bounds hold on simulated networks, and joint chances on real ones?

Set EVGRID_DATA first. An argument scales the number of simulated networks.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import evgrid
from evgrid.dependence.estimate import Estimate, span
from evgrid.dependence.simulation import simulate
from evgrid.margins.distribution import growth
from evgrid.models.max_stable import account, notes
from evgrid.models.max_stable.checks import Checks
from evgrid.models.max_stable.jackknife import with_margins_errors
from evgrid.models.max_stable.transforms import by_own_fit

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from dependent import XY, drawn, fitted, process, ranked, sample_of

NETWORKS, SITES, GROUPS, GROUP_SIZE, RARITY, SIMULATIONS = 300, 30, 200, 6, 5, 200
TRUTHS = (
    process("brown-resnick", range=36, smoothness=0.62),
    process("extremal-t", range=336, smoothness=0.71, dof=4.4),
    process("schlather", range=38, smoothness=0.85),
)
OFFSETS = np.outer([10, 50], [1, 0, 0])


def coefficients(model):
    return model.extremal_coefficient(OFFSETS)


def one_network(seed, truth, margins, years, wide):
    """Whether the 90% bounds hold; whether the plain sandwich's do; and if a misfit was claimed."""
    positions = np.random.default_rng(seed).uniform(
        0, 800 if wide else 100, (SITES * (3 if wide else 1), 2)
    )
    maxima = 30 + 10 * growth(0.1, np.log(drawn(truth, positions, years, seed)))
    transform = {"ranks": ranked, "site": by_own_fit, "trend": np.copy}[margins]
    sample = sample_of(transform(maxima), positions)
    plain = fitted(truth.form, sample, XY if margins == "trend" else None)
    held = []
    for fit in (
        with_margins_errors(plain, sample, margins == "ranks") if not plain.design else plain,
        plain,
    ):
        value, sd, own_bias = account.contenders_of([fit])[0].with_errors(coefficients)
        low, high = value + span(sd, own_bias, account.deviates(fit, 0.9))
        inside = (low < coefficients(truth)) & (coefficients(truth) < high)
        held.append(inside.mean() if np.isfinite(sd).all() else np.nan)
    checks = Checks.of(plain.process, replace(sample, values=maxima), positions, 0)
    bias = np.mean(value - coefficients(truth))
    return *held, bias, bool(notes.misfit_notes(plain.process, checks, "km"))


def simulated(count):
    cases = [(truth, "ranks", 50) for truth in TRUTHS]
    cases += [
        (TRUTHS[0], *rest) for rest in (("ranks", 20), ("ranks", 150), ("site", 50), ("trend", 50))
    ]
    cases = [(*case, False) for case in cases] + [(TRUTHS[0], "ranks", 30, True)]
    with ProcessPoolExecutor(2) as pool:
        for truth, margins, years, wide in cases:
            one = partial(one_network, truth=truth, margins=margins, years=years, wide=wide)
            ours, plain, bias, alarms = np.nanmean(list(pool.map(one, range(count))), axis=0)
            print(
                f"{truth.form.family}, {margins}, {years} years{', wide' * wide}: covers "
                f"{ours:.0%} (sandwich {plain:.0%}), bias {bias:+.3f}, false warnings {alarms:.0%}",
                flush=True,
            )


def years_together(maxima):
    """In which any, half and all of a group were in their top fifth, for (record, year, site)."""
    years = maxima.shape[1]
    above = maxima.argsort(axis=1).argsort(axis=1) >= years - years // RARITY
    counts = above.sum(axis=2)[..., None]
    return (counts >= [1, GROUP_SIZE // 2, GROUP_SIZE]).sum(axis=1).mean(axis=0)


def real(name, folder):
    """Groups of six stations: years in which so many exceeded their own 5-year level."""
    study = {
        "observations": {"dataset": name},
        "model": {"kind": "max-stable"},
        "return_periods": 10,
    }
    result = evgrid.run(study, folder / name)
    events = result.events().query("used")
    maxima = events.assign(year=events["time"].astype(str).str[:4]).pivot(
        index="year", columns="station", values="value"
    )
    estimate, sites = Estimate.from_stored(result.summary["dependence"]), result.sites
    points = dict(
        zip(
            sites["station"].data,
            estimate.plane.points(sites.lon.data, sites.lat.data),
            strict=True,
        )
    )
    random, totals = np.random.default_rng(0), []
    while len(totals) < GROUPS:
        centre = points[random.choice(maxima.columns)]
        near = sorted(maxima.columns, key=lambda station: np.hypot(*(points[station] - centre)[:2]))
        shared = maxima[random.choice(near[:20], GROUP_SIZE, replace=False)].dropna()
        if (years := len(shared)) >= 20:
            own = np.array([points[station] for station in shared])
            model = simulate(estimate.process, own, SIMULATIONS * years, random)
            alone = random.random(model.shape)
            samples = (shared.to_numpy(), model, alone)
            totals.append([years_together(each.reshape(-1, years, GROUP_SIZE)) for each in samples])
    seen, expected, independent = np.sum(totals, axis=0)
    print(
        f"{name}: {estimate.process.form.family}, {estimate.status}; seen {seen}; over expected "
        f"{(seen / expected).round(2)}; if independent {(seen / independent)[:2].round(2)}",
        flush=True,
    )


if __name__ == "__main__":
    threadpool_limits(1)
    if networks := round(NETWORKS * float(sys.argv[1] if sys.argv[1:] else 1)):
        simulated(networks)
    with tempfile.TemporaryDirectory() as temporary:
        for dataset in ("swiss", "colorado", "germany", "spain", "us-northeast"):
            real(dataset, Path(temporary))
