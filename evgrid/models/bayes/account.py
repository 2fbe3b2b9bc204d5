"""What the `bayes` model says of itself: its method and its parameters."""

import numpy as np

from evgrid.models.bayes.chains import Sampled
from evgrid.models.bayes.posterior import Quantity
from evgrid.models.bayes.specification import Specification
from evgrid.study_bayes import Bayes


def method_of(settings: Bayes, sampled: Sampled) -> str:
    storms = (
        "The likelihood is adjusted for storms that hit many sites."
        if settings.shared_storms
        else "Sites are taken as independent given the fields."
    )
    return (
        "The parameters are latent Gaussian fields. Their posterior was sampled by "
        f"{settings.chains} chains of {sampled.iterations:,} steps, to a largest R̂ of "
        f"{sampled.max_rhat:.3f} and a smallest effective sample size of {sampled.min_ess:,.0f}. "
        f"{storms} Each level was found draw by draw, so the bounds cover sampling error, "
        "interpolation and the fields' own variances and ranges."
    )


def parameters_of(
    model: Specification, named: dict[str, Quantity], chances: np.ndarray
) -> dict[str, dict[str, float]]:
    table = {}
    for name, each in named.items():
        estimate, lower, upper = np.quantile(each.draws, chances).tolist()
        table[name] = {
            "estimate": estimate,
            "sd": float(each.draws.std()),
            "lower": lower,
            "upper": upper,
        }
    if slope := model.margin.coupling:  # it is held at its kriged estimate
        fixed = {"estimate": slope, "sd": 0.0, "lower": slope, "upper": slope}
        table[f"log_scale.per_{model.margin.fields[0].name}"] = fixed
    return table
