"""The `bayes` model's warnings."""

import re
from typing import Any

from evgrid.errors import listing
from evgrid.models.bayes.chains import Sampled
from evgrid.models.bayes.posterior import Quantity
from evgrid.models.bayes.priors import has_limit, reaches_zero
from evgrid.models.bayes.specification import Specification
from evgrid.models.mixing import CAVEAT, MAX_RHAT, MIN_ESS
from evgrid.study_bayes import Bayes

_UNLEARNT_SD, _EDGE = 0.85, 1.645  # in normal scores, which under the prior are N(0, 1)


def notes_on(
    settings: Bayes,
    model: Specification,
    named: dict[str, Quantity],
    comparison: list[dict[str, Any]],
) -> list[str]:
    notes, derived = [], model.covariates.terrain.derived_names
    if model.implausible:
        notes.append(
            f"The priors of {listing(model.implausible)} are far from anything in the data, and "
            "distort the map. An intercept is on the scale of its `link`, and a range in the units "
            f"of `distance` ({model.covariates.distance_unit}): check them."
        )
    if settings.latent("location").link == "identity" and not model.margin.lower_tail:
        notes.append("With `link: identity`, lower bounds can fall under zero far from the sites.")
    if not settings.shared_storms:
        notes.append(
            "Sites are taken as independent (`shared_storms: false`). Where they share storms, the "
            "bounds are too narrow."
        )
    # Slopes and nuggets are left out: they are meant to be shrunk where they are not needed.
    unlearnt = [
        name
        for name, each in named.items()
        if each.scores.std() > _UNLEARNT_SD and not re.search(r"\.(per_|nugget)", name)
    ]
    if unlearnt:
        notes.append(
            f"The data say little of {listing(unlearnt, 12)}: the prior sets their bounds. Do "
            "not quote these as findings. The levels allow for it, as far as the priors are sound."
        )
    edges = [
        f"{name} ({side})"
        for name, each in named.items()
        if name.partition(".per_")[2] not in derived and (side := _edge_of(each))
    ]
    if edges:
        notes.append(
            f"The posterior leans on the edge of its prior for {listing(edges, 12)}. The prior may "
            "be holding the map back: check its units, or widen it."
        )
    for stage in dict.fromkeys(row["stage"] for row in comparison):
        best = next(row for row in comparison if row["stage"] == stage)
        if (best["held_out_gain"] or 0) > max(2 * (best["held_out_gain_se"] or 0), 4):
            notes.append(
                f"For the {stage}, the candidate '{best['candidate']}' predicts held-out sites "
                "better than the study's model, which is the one mapped. See report.html."
            )
    return notes


def _edge_of(each: Quantity) -> str | None:
    """The side on which the prior's last twentieth holds half of the posterior; or, at a hard
    limit, three times its share. A prior that reaches down to nothing has no low edge."""
    most = 0.15 if each.table is not None and has_limit(each.table) else 0.5
    if (each.scores > _EDGE).mean() > most:
        return "high"
    is_open = each.table is not None and reaches_zero(each.table)
    return "low" if (each.scores < -_EDGE).mean() > most and not is_open else None


def unconverged_note(sampled: Sampled) -> str:
    return (
        f"{CAVEAT}: after {sampled.iterations:,} steps a chain, the largest R̂ is "
        f"{sampled.max_rhat:.3f} (wanted: under {MAX_RHAT}) and the smallest effective sample size "
        f"{sampled.min_ess:,.0f} (wanted: over {MIN_ESS}), for {sampled.slowest}. Do not use these "
        "levels. Raise `model.max_draws`, or simplify the model."
    )
