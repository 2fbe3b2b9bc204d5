"""The report's part on the posterior: traces, priors, predictive checks and candidates."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from evgrid.charts import Chart, Mark, Role, Section
from evgrid.margins.distribution import growth, variate_at
from evgrid.models.bayes.posterior import Draws, Quantity
from evgrid.models.bayes.priors import SCORES
from evgrid.models.bayes.specification import Specification
from evgrid.models.interface import Context

_TRACED, _BINS, _REPLICATES = 150, 24, 1000
_ROLES: tuple[Role, ...] = ("model", "own", "guide", "data")
_HEADINGS = {
    "stage": "Stage",
    "candidate": "Candidate",
    "held_out_gain": "Held-out gain",
    "held_out_gain_se": "±",
    "log_marginal_likelihood": "Log marginal likelihood",
    "dic": "DIC",
    "waic": "WAIC",
    "converged": "Converged",
}


def _axis(name: str, each: Quantity) -> tuple[np.ndarray, str]:
    """Hyperparameters span decades, so their logs are shown."""
    term = name.partition(".")[2].replace("_", " ")
    return (each.draws, term) if each.table is None else (np.log10(each.draws), f"log₁₀ {term}")


def _trace(name: str, each: Quantity) -> Chart:
    values, label = _axis(name, each)
    at = np.unique(np.linspace(0, values.shape[1] - 1, _TRACED).astype(int))
    marks = [Mark("trace", _ROLES[i % 4], at, chain[at]) for i, chain in enumerate(values)]
    return Chart(name, "Draw", "" if each.table is None else label, marks)


def _against_prior(name: str, each: Quantity) -> Chart:
    values, label = _axis(name, each)
    low, high = np.quantile(values, [0.001, 0.999])
    if each.table is None:  # the prior is normal, so the scores are linear in the values
        scores = np.polyfit(values.ravel(), each.scores.ravel(), 1)
        edges = np.linspace(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low, _BINS + 1)
        shares = np.diff(ndtr(np.polyval(scores, edges)))
    else:
        logs = each.table / np.log(10)
        ends = np.interp([-1.645, 1.645], SCORES, logs)
        edges = np.linspace(min(low, ends[0]), max(high, ends[1]) + 1e-9, _BINS + 1)
        shares = np.diff(ndtr(np.interp(edges, logs, SCORES)))
    marks = [
        Mark("bars", "model", edges, np.histogram(values, edges)[0] / values.size, "posterior"),
        Mark("line", "own", (edges[1:] + edges[:-1]) / 2, shares, "prior"),
    ]
    return Chart(name, label, "Share", marks)


def predictive_checks(
    model: Specification, draws: Draws, whole: np.ndarray, context: Context
) -> tuple[list[Chart], dict[str, float]]:
    """Each site's record beside records simulated from the posterior; and the shares in bounds.

    `whole` has the maxima of whole blocks, or the excesses, over (site, event).
    """
    data, margin, random = model.problem.data, model.margin, np.random.default_rng(context.seed)
    counts = np.isfinite(whole).sum(axis=1)
    used, values = counts > 0, draws.pooled(_REPLICATES).values
    base, log_scale, shape, log_rate = margin.parameters(values[..., used].swapaxes(0, 1))
    location, counts = (np.exp(base) if margin.logged else base) * data.is_gev, counts[used]
    sign, noun = (
        -1 if margin.lower_tail and data.is_gev else 1,
        "extreme" if data.is_gev else "excess",
    )
    pairs = {}
    for name, ranks in (("largest", counts), ("median", (counts + 1) // 2)):
        chances = random.beta(ranks, counts + 1 - ranks, shape.shape).clip(1e-15, 1 - 1e-15)
        simulated = location + np.exp(log_scale) * growth(shape, variate_at(chances, data.is_gev))
        seen = np.sort(whole[used], axis=1)[np.arange(len(ranks)), ranks - 1]
        pairs[name] = (sign * seen, sign * simulated, context.units)
    if margin.is_peaks:
        trials = data.trials[used].round().astype(int)
        pairs["count"] = (
            counts,
            random.binomial(trials, np.exp(log_rate) / margin.per_year),
            "Peaks",
        )
    titles = {"largest": f"Each site's rarest {noun}", "median": f"Each site's median {noun}"}
    charts, shares, interval = [], {}, context.request.interval
    for name, (seen, simulated, label) in pairs.items():
        middle, low, high = np.quantile(simulated, context.request.chances, axis=0)
        order, rank = np.argsort(middle), np.arange(1, len(seen) + 1)
        marks = [
            Mark(
                "band", "model", rank, [low[order], high[order]], f"{interval:.0%} of simulations"
            ),
            Mark("points", "data", rank, seen[order], "observed"),
        ]
        charts.append(
            Chart(
                titles.get(name, "Each site's count of peaks"), "Sites, by prediction", label, marks
            )
        )
        shares[f"predictive_check.{name}"] = float(np.mean((seen >= low) & (seen <= high)))
    return charts, shares


def sections_of(
    named: dict[str, Quantity], checks: list[Chart], comparison: list[dict[str, Any]]
) -> list[Section]:
    sections = [
        Section(
            "Predictive checks",
            "Records were simulated from the posterior, and most points should lie in the band. "
            "One great storm can lift many sites out of it together.",
            checks,
        ),
        Section(
            "Traces",
            "One colour a chain. They should overlap, with no drift and no long flat stretch.",
            [_trace(*item) for item in named.items()],
            folded=True,
        ),
        Section(
            "Prior and posterior",
            "Where the bars follow the line, the data have said nothing. A mean is at the sites' "
            "mean covariates, and sills and nuggets are variances.",
            [_against_prior(*item) for item in named.items()],
            folded=True,
        ),
    ]
    if comparison:
        note = (
            "Each was fitted with sites taken as independent. The held-out gain is in the log "
            "density of each site's record given the others, over the study's model, with its "
            "standard error: choose by it. A higher marginal likelihood is better, and a lower DIC "
            "or WAIC."
        )
        table = [{heading: row[key] for key, heading in _HEADINGS.items()} for row in comparison]
        sections.insert(0, Section("Candidates", note, [], table))
    return sections
