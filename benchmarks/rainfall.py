"""Simulated monthly rain, whose true droughts come from a very long run of the same climate."""

import numpy as np
from scipy import signal, special, stats

from evgrid.events.episodes import Pooling, find_episodes

# The gamma shape of a month, whether it has a dry season, and the strength of a slow swing.
CLIMATES = {
    "independent": (1.3, False, 0),
    "dry season": (0.8, True, 0),
    "persistent": (2, False, 0.15),
}
_SCORES = np.linspace(-6, 6, 1201)


def rain(climate, sites, months, rng, correlation=None):
    """Over (site, month), with a `correlation` matrix between the sites' normal scores."""
    shape, seasonal, swing = CLIMATES[climate]
    scores = rng.standard_normal((2, sites, months + 120))
    scores = scores if correlation is None else np.linalg.cholesky(correlation) @ scores
    slow = signal.lfilter([(1 - 0.95**2) ** 0.5], [1, -0.95], scores[1])[:, 120:]
    amounts = np.interp(scores[0, :, 120:], _SCORES, stats.gamma.ppf(special.ndtr(_SCORES), shape))
    season = (1.05 + seasonal * np.sin(np.arange(months) * np.pi / 6)) ** 2
    return (30 * amounts * season * np.exp(swing * slow)).astype("f")


def true_levels(long_signal, thresholds, periods):
    """Over (mark, period), as recurrence levels."""
    found = find_episodes(long_signal, np.reshape(thresholds, (2, 1)), Pooling(6, True))[0]
    chances = 1 - long_signal.size / 12 / len(found.site) / np.array(periods)
    marks = (found.duration, found.deficit, found.peak)
    return np.array([np.quantile(each, chances.clip(0), method="inverted_cdf") for each in marks])
