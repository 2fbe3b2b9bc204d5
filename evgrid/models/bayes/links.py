"""The scale on which each field lives, and the kriged fit carried over to those scales."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from evgrid.errors import InputError
from evgrid.models.bayes.likelihood import BASE, RATE, SCALE, SHAPE
from evgrid.models.kriged.learnt_priors import DISPERSION_SPREAD, SHAPE_SPREAD
from evgrid.models.kriged.surface import KrigedSurface
from evgrid.study_bayes import Bayes


@dataclass(frozen=True)
class Linked:
    """One field as kriging finds it. `errors` are roughly those of one extreme at each site."""

    key: str
    role: int
    link: str
    values: np.ndarray
    errors: np.ndarray
    slopes: np.ndarray  # in kriging's own fields, over (site, field)
    centre: float  # these two are for the default priors: those of `kriged`, free of units
    spread: float
    follows_terrain: bool


def _links(settings: Bayes, kriged: KrigedSurface, varies: bool) -> dict[str, tuple[int, str]]:
    """Each field's role and link. `varies` tells if the sites' thresholds differ."""
    link = kriged.network.latent.link
    key = "threshold" if link.is_peaks else "location"
    if link.is_peaks and not varies and settings.threshold:
        raise InputError("model.threshold: all sites have one threshold, so it is no field.")
    chosen, base = {}, None
    if varies or not link.is_peaks:
        base = settings.latent(key).link or ("log" if link.logged else "identity")
        if base == "log" and not link.logged:
            raise InputError(f"model.{key}.link: it comes near or under zero. Use `identity`.")
        chosen[key] = (BASE, base)
    scale = settings.latent("scale").link or ("relative" if base == "log" else "log")
    if scale == "relative" and base != "log":
        raise InputError(f"model.scale.link: `relative` needs a {key} field with the link `log`.")
    chosen |= {"scale": (SCALE, scale), "shape": (SHAPE, "identity")}
    return chosen | ({"rate": (RATE, "logit")} if link.is_peaks else {})


def linked_fields(
    settings: Bayes, kriged: KrigedSurface, varies: bool, steps_a_year: float
) -> tuple[list[Linked], float]:
    """With the slope of the log scale on the log base, if the scale's link is `relative`."""
    own, sites = kriged.network.latent.link, kriged.network.places
    links = _links(settings, kriged, varies)
    coupling = float(own.matrix[SCALE, BASE]) * (links["scale"][1] == "relative")
    canonical = own.parameters(*kriged.fields(sites, np.arange(len(sites)))).mean
    # A change of one in the log scale, the shape or the log rate, or of one scale in the base.
    scales, units = np.exp(canonical[:, SCALE]), np.ones(canonical.shape)
    units[:, BASE] = scales / np.exp(canonical[:, BASE]) if own.logged else scales
    fields = []
    for key, (role, link) in links.items():
        values, slopes = canonical[:, role], np.zeros(canonical.shape)
        slopes[:, role] = 1
        if link == "identity" and (role == SCALE or (role == BASE and own.logged)):
            values = slopes[:, role] = np.exp(values)
        elif link == "relative":
            values, slopes[:, BASE] = values - coupling * canonical[:, BASE], -coupling
        elif link == "logit":
            values = logit(np.minimum(np.exp(values) / steps_a_year, 0.5))
        errors = np.linalg.norm(slopes * units, axis=1)
        usual = _usual(role, link, values, scales, varies)
        follows = role == BASE and not own.lower_tail
        fields.append(Linked(key, role, link, values, errors, slopes @ own.matrix, *usual, follows))
    return fields, coupling


def _usual(
    role: int, link: str, values: np.ndarray, scales: np.ndarray, varies: bool
) -> tuple[float, float]:
    if role == SHAPE:
        return 0.0, SHAPE_SPREAD
    spread = {"log": 0.4, "relative": DISPERSION_SPREAD, "logit": 0.15 if varies else 0.7}.get(link)
    if spread is None:
        unit = np.median(values) if role == SCALE else 2 * max(values.std(), np.median(scales))
        spread = 0.4 * float(unit)
    return float(np.median(values)), spread
