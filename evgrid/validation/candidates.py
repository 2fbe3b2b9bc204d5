"""What a study is compared with: itself with less, and other studies of the same records."""

from dataclasses import replace

import numpy as np

from evgrid.errors import InputError
from evgrid.models.interface import Places, Terrain
from evgrid.spatial.landscape import elevation_among
from evgrid.study import Events, Kriged, ModelSettings, Site, Study
from evgrid.study_bayes import Bayes
from evgrid.study_joint import Bivariate, PoissonCopula
from evgrid.study_max_stable import MaxStable
from evgrid.validation.folds import Candidate


def for_levels(settings: ModelSettings) -> ModelSettings:
    """Without the work that changes no level, since a fold needs nothing else."""
    if isinstance(settings, Bayes):
        return settings.model_copy(update={"compare": False})
    if isinstance(settings, MaxStable):
        plain = settings.model_copy(update={"by_year": False, "reference": None})
        return plain if settings.margins == "trend" else Kriged()
    return settings


def for_margin(settings: ModelSettings, side: int) -> ModelSettings:
    """The model of one of a study's series, alone."""
    if isinstance(settings, PoissonCopula):
        return settings.margin(side)
    return Site(kind="site") if isinstance(settings, Bivariate) else settings


def variations(study: Candidate) -> list[Candidate]:
    settings, terrain = study.settings, study.terrain
    if isinstance(settings, Site):
        return [
            replace(study, name=f"method: {method}", settings=Site(kind="site", method=method))
            for method in ("mle", "penalized", "lmoments")
            if (method, None) != (settings.method, settings.shape)
        ]
    alone = replace(study, name="kind: site", settings=Site(kind="site"), terrain=None)
    if not terrain:
        return [alone]
    if not isinstance(settings, Kriged):  # the others compare their own candidates, at less cost
        return [replace(study, name="kind: kriged", settings=Kriged()), alone]
    names = terrain.covariate_names
    given, derived = terrain.given_names, terrain.derived_names
    label = "world elevation" if terrain.from_world else "derived covariates"
    dropped = {label: derived} if derived else {}
    dropped |= {name: (name, *derived * (name == elevation_among(given))) for name in given}
    dropped |= {"any covariate": names} if len(given) > 1 else {}
    found = [
        replace(study, name=f"without {label}", terrain=_without(terrain, gone))
        for label, gone in dropped.items()
    ]
    other = Kriged(covariance="exponential" if settings.covariance == "auto" else "auto")
    return [
        *found,
        replace(study, name=f"covariance: {other.covariance}", settings=other),
        alone,
    ]


def _without(terrain: Terrain, gone: tuple[str, ...]) -> Terrain:
    kept = ~np.isin(np.array(terrain.covariate_names), gone)
    derived = int(kept[len(kept) - terrain.derived :].sum())
    return Terrain(
        Places(terrain.sites.points, terrain.sites.covariates[:, kept]),
        tuple(name for name in terrain.covariate_names if name not in gone),
        terrain.map_covariates[:, kept],
        derived=derived,
        from_world=terrain.from_world and derived > 0,
    )


def check_comparable(first: Study, own: Candidate, second: Study, other: Candidate) -> None:
    """Both must predict the same yearly extremes, and hide the same sites in a fold."""

    def traits(study: Study, candidate: Candidate) -> dict[str, object]:
        assert isinstance(study.events, Events)
        return {
            "sites": candidate.sample["station"].to_numpy().tolist(),
            "units": candidate.sample.attrs["units"],
            "`events.months`": study.events.months,
            "`events.tail`": study.events.tail,
            "start of the year": candidate.sample.attrs["year_start"],
        }

    ours, theirs = traits(first, own), traits(second, other)
    different = [name for name in ours if ours[name] != theirs[name]]
    if (
        own.terrain
        and other.terrain
        and not np.array_equal(own.terrain.sites.points, other.terrain.sites.points)
    ):
        different.append("positions")
    if different:
        raise InputError(
            f"'{second.name}' and '{first.name}' differ in their {different[0]}, so their scores "
            "cannot be compared. Change only the model, the covariates or the kind of events."
        )
