"""The stations' drought statistics as noisy observations of latent fields.

Rainfall changes over short distances, and is known well. Droughts are known badly, but when they
are measured in the signal's own deviations they change slowly. So the two are kriged apart.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from evgrid.events.droughts import MARKS, DroughtRecords
from evgrid.margins.fit import MIN_COUNT
from evgrid.models.drought.bootstrap import fit_mark
from evgrid.models.drought.families import FAMILIES
from evgrid.models.kriged.latent import Field, Latent, Link
from evgrid.models.kriged.patches import training_blocks
from evgrid.models.kriged.shared_storms import fit_processes
from evgrid.models.kriged.site_errors import SiteErrors, symmetric_power
from evgrid.spatial.covariance import Covariance
from evgrid.status import Status

# Leaving out short records would leave those that happened to have many droughts, and short ones.
_LEAST_DROUGHTS = 3
_BLOCK_MONTHS = 60  # neighbours date one drought alike to within this
# Of the recovery threshold in the signal's deviations, the log of that deviation, and the log of
# the gap between the thresholds: each one's variance times the years, if months are independent.
_VARIANCES = (1.3, 1 / 3, 0.8)


def digest(extremes: xr.Dataset, families: dict[str, str], seed: int) -> xr.Dataset:
    """The little that the network needs of each station."""
    records = DroughtRecords.of(extremes)
    usable = records.threshold_status == Status.OK
    signal = np.where(usable[:, None], records.signal, np.nan).astype(float)
    months = np.where(usable, np.count_nonzero(~np.isnan(signal), axis=1), np.nan)
    departures = signal - (np.nansum(signal, axis=1) / months)[:, None]
    deviation = np.sqrt(np.nansum(departures**2, axis=1) / (months - 12).clip(1))
    starts = np.arange(0, signal.shape[1], _BLOCK_MONTHS)
    seen = np.add.reduceat(~np.isnan(signal), starts, axis=1, dtype=float)
    wanted = usable & (records.counts >= _LEAST_DROUGHTS)
    fits = [fit_mark(records, mark, name, wanted, seed) for mark, name in families.items()]
    whole, surplus = records.whole, np.zeros(seen.shape)
    means = np.bincount(whole.site, whole.deficit)[whole.site] / records.counts[whole.site]
    np.add.at(surplus, (whole.site, whole.middle // _BLOCK_MONTHS), whole.deficit / means - 1)
    scores = [np.add.reduceat(np.nan_to_num(departures), starts, axis=1), surplus]
    tables = {
        "thresholds": (("site", "side"), np.where(usable, records.thresholds, np.nan).T),
        "deviation": ("site", deviation),
        "years": ("site", np.where(usable, records.years, np.nan)),
        "onsets": ("site", records.onsets),
        "n": ("site", records.counts),
        "status": ("site", records.status),
        "exposure": (("site", "block"), seen / _BLOCK_MONTHS),
        "scores": (("site", "kind", "block"), np.stack(scores, axis=1)),
        "centre": (("site", "mark", "a"), np.stack([fit.laws.centre for fit in fits], axis=1)),
        "bias": (("site", "mark", "a"), np.stack([fit.bias for fit in fits], axis=1)),
        "covariance": (
            ("site", "mark", "a", "b"),
            np.stack([fit.laws.covariance for fit in fits], axis=1),
        ),
    }
    return xr.Dataset(tables, {"site": extremes["site"]})


@dataclass(frozen=True)
class Scaling:
    """How the fields `level`, `spread` and `gap` make the thresholds and the signal's deviation.

    Positive thresholds are logged, and so stay positive.
    """

    logged: bool
    unit: float

    def fields(self, thresholds: np.ndarray, deviation: np.ndarray) -> dict[str, np.ndarray]:
        (low, high), logs = thresholds, np.log(deviation)
        if not self.logged:
            return {"level": high / self.unit, "spread": logs, "gap": np.log(high - low) - logs}
        spread = logs - np.log(high)
        return {"level": np.log(high), "spread": spread, "gap": np.log(np.log(high / low)) - spread}

    def thresholds(self, fields: dict[str, np.ndarray]) -> np.ndarray:
        gap = np.exp(fields["gap"] + fields["spread"])
        high = np.exp(fields["level"]) if self.logged else fields["level"] * self.unit
        return np.array([high * np.exp(-gap) if self.logged else high - gap, high])

    def log_deviation(self, fields: dict[str, np.ndarray]) -> np.ndarray:
        """Or its variance, from theirs."""
        return fields["spread"] + (fields["level"] if self.logged else 0)


def observed_fields(
    sites: xr.Dataset, points: np.ndarray, families: dict[str, str]
) -> tuple[Scaling, dict[str, Latent]]:
    """Each group of fields is kriged alone."""
    thresholds, deviation, years, onsets, counts = (
        sites[name].to_numpy() for name in ("thresholds", "deviation", "years", "onsets", "n")
    )
    scaling = Scaling(
        bool(np.nanmin(thresholds) > 0),
        2 * max(np.nanstd(thresholds[:, 1]), np.nanmedian(deviation)),
    )
    of_rain, of_droughts = (_Sharing.of(sites, points, kind) for kind in (0, 1))
    values, latents = scaling.fields(thresholds.T, deviation), {}
    size = np.nanmedian(deviation / (thresholds[:, 1] if scaling.logged else scaling.unit))
    priors = {"level": 0.4, "spread": 0.15 if scaling.logged else 0.4, "gap": 0.05}
    for (name, spread), variance in zip(priors.items(), _VARIANCES, strict=True):
        errors = variance * (size**2 if name == "level" else 1) / years[:, None, None]
        sharing = of_rain if name == "level" else of_droughts
        latents[name] = sharing.latent([Field.of(name, values[name], spread)], errors)
    # A small count's log is biased, so its likelihood is linearised about what is expected.
    expected = years * onsets[np.isfinite(years)].sum() / np.nansum(years)
    log_rate = np.log(expected / years) + (onsets - expected) / expected
    rate = Field.of("log_rate", log_rate, 0.1)
    latents["rate"] = of_droughts.latent([rate], 1 / expected[:, None, None])
    ample = counts[:, None] >= MIN_COUNT
    for i, mark in enumerate(MARKS):
        centre, bias, covariance = (
            sites[k].to_numpy()[:, i] for k in ("centre", "bias", "covariance")
        )
        # Errors are pooled, and at the expected count. Weighted by its own, a station that saw
        # many small droughts would rule.
        own = ample[:, 0] & np.isfinite(centre[:, 0])
        sizes = np.maximum(counts, 1)[:, None]
        scale, shape = (centre - np.mean((bias * sizes)[own], axis=0) / sizes).T
        unwidened = covariance * (sizes - 3)[..., None] * (sizes / (sizes - 1).clip(1))[..., None]
        errors = np.mean(unwidened[own], axis=0) / expected[:, None, None]
        scale = scale if mark == "duration" else scale - np.log(deviation)
        fields = [
            Field.of(f"{mark}_scale", scale, 0.1),
            Field.of(f"{mark}_shape", np.where(own, shape, np.nan), 0.04),
        ]
        count = FAMILIES[families[mark]].parameters
        latents[mark] = of_droughts.latent(fields[:count], errors[:, :count, :count])
    return scaling, latents


@dataclass(frozen=True)
class _Sharing:
    """How alike the stations' errors are, since one drought covers many of them."""

    process: Covariance
    exposure: np.ndarray

    @classmethod
    def of(cls, sites: xr.Dataset, points: np.ndarray, kind: int) -> "_Sharing":
        exposure, sums = sites["exposure"].to_numpy(), sites["scores"].to_numpy()[:, kind]
        lengths = np.maximum(exposure.sum(axis=1, keepdims=True), 1e-12)
        sizes = np.sqrt(exposure * np.sum(sums**2, axis=1, keepdims=True) / lengths)
        scores = sums / np.where(sizes > 0, sizes, np.nan)
        chosen = np.sort(np.concatenate(training_blocks(points, np.flatnonzero(lengths > 1e-9))))
        _, [process] = fit_processes(
            scores[chosen, :, None], exposure[chosen], points[chosen], False
        )
        return cls(process, exposure)

    def latent(self, fields: list[Field], covariance: np.ndarray) -> Latent:
        count = len(fields)
        roots = symmetric_power(np.nan_to_num(covariance) + 1e-12 * np.eye(count), 0.5)
        lengths = self.exposure.sum(axis=1) * np.isfinite(covariance[:, 0, 0])
        errors = SiteErrors.of(roots, (self.process,) * count, self.exposure, lengths)
        link = Link(np.zeros(4), np.eye(4, count), False, False, False)
        return Latent(tuple(fields), link, errors, np.isfinite(fields[0].values))
