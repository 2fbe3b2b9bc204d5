"""A study's section for `model.kind: bayes`. Every key here is public and stays."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from evgrid.schema import Names, Section, as_list, spelled

Pair = Annotated[list[Annotated[float, Field(gt=0)]], Field(min_length=2, max_length=2)]


class Positive(Section):
    """The prior of a positive number."""

    uniform: (
        Annotated[list[Annotated[float, Field(ge=0)]], Field(min_length=2, max_length=2)] | None
    ) = None
    gamma: Pair | None = None
    inverse_gamma: Pair | None = None
    log_normal: Pair | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_bare_number(cls, data: Any) -> Any:
        if isinstance(data, int | float):
            raise ValueError("write a prior, such as {log_normal: [MEDIAN, 0.5]}")
        return data

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError("give one of `uniform`, `gamma`, `inverse_gamma` and `log_normal`")
        if self.uniform and self.uniform[0] >= self.uniform[1]:
            raise ValueError("write `uniform` as [least, most]")
        return self


class Normal(Section):
    normal: Annotated[list[float], Field(min_length=2, max_length=2)]

    @model_validator(mode="after")
    def _has_width(self) -> Self:
        if self.normal[1] <= 0:
            raise ValueError("write `normal` as [mean, standard deviation]")
        return self


class Latent(Section):
    """One field of the `bayes` model."""

    form: Literal["spatial", "regional", "constant"] = "spatial"
    link: Literal["identity", "log", "relative"] | None = None
    covariates: Names | None = None
    regions: (
        dict[str, Annotated[list[float], BeforeValidator(as_list), Field(min_length=1)]] | None
    ) = None
    nugget: bool = True
    intercept: Normal | Literal["flat"] | None = None
    slopes: Normal | Literal["flat"] | None = None
    sill: Positive | None = None
    range: Positive | None = None
    decay: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("regions"):
            return {"form": "regional"} | data
        if isinstance(data, int | float):
            raise ValueError(
                "to fix it, write {form: constant, intercept: {normal: [VALUE, 0.0001]}}"
            )
        return {"form": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.regions or ()) > 1 or (self.form == "regional" and not self.regions):
            raise ValueError(
                "give `regions` as one covariate's breaks, such as {elevation: [2250]}"
            )
        if self.regions and self.form == "constant":
            raise ValueError("a constant has no `regions`")
        if self.range and self.decay:
            raise ValueError("`decay` is one over `range`; give either")
        if self.form != "spatial" and (self.sill or self.range or self.decay):
            raise ValueError("`sill`, `range` and `decay` go with `form: spatial`")
        return self


GAUGE_MEAN = "gauge_mean"
_LINKS: dict[str, tuple[str, ...]] = {
    "location": ("identity", "log"),
    "threshold": ("identity", "log"),
    "scale": ("identity", "log", "relative"),
    "shape": ("identity",),
    "rate": (),
}


class Bayes(Section):
    kind: Literal["bayes"]
    covariates: Names | None = None
    distance: (
        Annotated[str, spelled("km|degrees", "write km, degrees or a [list of covariates]")]
        | Annotated[list[str], Field(min_length=1)]
    ) = "km"
    location: Latent | None = None
    threshold: Latent | None = None
    scale: Latent | None = None
    shape: Latent | None = None
    rate: Latent | None = None
    shared_storms: bool = True
    screen: bool = True
    compare: bool = False
    chains: Annotated[int, Field(ge=2, le=32)] = 4
    max_draws: Annotated[int, Field(ge=20, le=1_000_000)] = 20_000

    @model_validator(mode="after")
    def _links_exist(self) -> Self:
        for key, links in _LINKS.items():
            if self.latent(key).link not in (None, *links):
                raise ValueError(f"`{key}` cannot have the link `{self.latent(key).link}`")
        return self

    @property
    def derived_covariates(self) -> bool:
        return self.covariates is None

    @property
    def sets_trend_priors(self) -> bool:
        """Such priors would change their meaning if a covariate were added unasked."""
        return any(field.intercept or field.slopes for field in map(self.latent, _LINKS))

    def latent(self, key: str) -> Latent:
        return getattr(self, key) or Latent()

    def covariates_named(self) -> list[str]:
        lists = [self.covariates, self.distance if isinstance(self.distance, list) else None]
        for field in map(self.latent, _LINKS):
            lists += [field.covariates, list(field.regions or ())]
        return list(dict.fromkeys(name for names in lists for name in names or ()))
