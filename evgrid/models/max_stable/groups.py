"""QQ plots of the largest value in a group of sites, within envelopes simulated from the fit."""

import numpy as np

from evgrid.charts import Chart, Mark, Section
from evgrid.dependence.process import Process
from evgrid.dependence.simulation import simulate
from evgrid.margins.fit import MIN_COUNT
from evgrid.models.max_stable.checks import Checks
from evgrid.models.max_stable.transforms import by_ranks

_SIMULATIONS, _MOST_BLOCKS, _OUTSIDE = 119, 500, 2  # the third from each end: 95%


def groups_section(
    process: Process, checks: Checks, positions: np.ndarray, ids: np.ndarray | None, seed: int
) -> Section:
    charts, random = [], np.random.default_rng(seed)
    for title, sites in _groups(checks, positions).items():
        values = checks.chances[sites]
        values = values[:, np.isfinite(values).all(axis=0)]
        values = values[:, :: -(-values.shape[1] // _MOST_BLOCKS)]
        points = np.pad(positions[sites], [(0, 0), (0, 1)])
        simulated = simulate(process, points, _SIMULATIONS * values.shape[1], random)
        ordered = np.sort(
            _ordered_maxima(simulated.T.reshape(len(sites), _SIMULATIONS, -1)), axis=0
        )
        expected = ordered.mean(axis=0)
        marks = [
            Mark("band", "model", expected, ordered[[_OUTSIDE, -1 - _OUTSIDE]]),
            Mark("line", "model", expected, expected),
            Mark("points", "data", expected, _ordered_maxima(values)),
        ]
        named = (
            "" if ids is None or len(sites) > 2 else f": {', '.join(s[:11] for s in ids[sites])}"
        )
        charts.append(Chart(title + named, "Simulated (Gumbel scale)", "Observed", marks))
    note = (
        "The largest rank among a group of sites, in each block that they share. If the process "
        "fits, about 95% of the dots lie in the band. Dots above it mean less dependence than the "
        "process has. The groups of four and more test it beyond the pairs that were fitted."
    )
    return Section("Maxima of groups", note, charts)


def _ordered_maxima(values: np.ndarray) -> np.ndarray:
    """Over the first axis, in order along the last."""
    return np.sort(by_ranks(values).max(axis=0), axis=-1)


def _groups(checks: Checks, positions: np.ndarray) -> dict[str, np.ndarray]:
    seen, pairs = np.isfinite(checks.chances), checks.pairs
    order = np.argsort(pairs.distances, kind="stable")
    near, middle, far = (pairs.members[order[at], :2] for at in (0, len(order) // 2, -1))
    away = np.argsort(np.hypot(*(positions - positions[near[0]]).T), kind="stable")
    anywhere = np.random.default_rng(0).permutation(len(positions))
    groups = {"Near pair": near, "Middling pair": middle, "Far pair": far}
    for title, first, others, size in (
        ("Four near one another", near, away, 4),
        ("Four far apart", far, anywhere, 4),
        ("Eight", middle, anywhere, 8),
    ):
        sites, shared = list(first), seen[first].all(axis=0)
        enough = max(MIN_COUNT, shared.sum() // 2)
        for site in others:
            if len(sites) < size and site not in sites and (shared & seen[site]).sum() >= enough:
                sites, shared = [*sites, site], shared & seen[site]
        groups |= {title: np.array(sites)} if len(sites) == size else {}
    return groups
