"""The study file's schema. Every key here is public and stays."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

Fraction = Annotated[float, Field(gt=0, lt=1)]
Month = Annotated[int, Field(ge=1, le=12)]
Family = Literal["auto", "exponential", "matern", "spherical", "gaussian"]


def _as_list(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


def _spelled(pattern: str, remedy: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(remedy)
        return text

    return AfterValidator(check)


def _text_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError("write an encoding such as cp1252 or shift_jis") from None
    return name


BLOCK_PATTERN = r"1y|(1|2|3|4|6|12)mo|([1-9]\d?|1[0-7]\d|180)d"
BLOCK_REMEDY = "write 1y; 1mo, 2mo, 3mo, 4mo or 6mo; or up to 180 days, such as 3d"
DURATION_PATTERN = r"(\d{1,6}(?:\.\d+)?) ?(d|h|min)"
DURATION_REMEDY = "write a duration such as 2d, 36h or 90min"


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _blank_means_default(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {k: v for k, v in data.items() if v is not None or k not in cls.model_fields}


class Observations(Section):
    path: str | list[str] | None = None
    dataset: str | None = None
    stations: str | None = None
    variable: str | None = None
    quantity: str | None = None
    units: str | None = None
    missing: Annotated[list[float] | None, BeforeValidator(_as_list)] = None
    date_format: str | None = None
    timezone: str | None = None
    encoding: Annotated[str, AfterValidator(_text_encoding)] | None = None
    stations_crs: str | None = None
    suspect: Literal["keep", "drop"] | None = None
    country: str | None = None
    box: Annotated[list[float], Field(min_length=4, max_length=4)] | None = None
    credit: str | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.path) == bool(self.dataset):
            raise ValueError("give either `path` or `dataset`")
        if self.path and (self.country or self.box):
            raise ValueError("`country` and `box` go with `dataset: ghcn-daily`")
        if self.box and not (
            -90 <= self.box[1] < self.box[3] <= 90 and max(map(abs, self.box)) <= 180
        ):
            raise ValueError("write `box` as [west, south, east, north], in degrees up to ±180")
        return self

    @property
    def paths(self) -> list[str]:
        return _as_list(self.path) or []


class Period(Section):
    """Both ends are included; a bare year is the whole of it."""

    start: Annotated[int, Field(ge=1, le=9999)] | date | None = None
    end: Annotated[int, Field(ge=1, le=9999)] | date | None = None


class Events(Section):
    months: Annotated[list[Month] | None, BeforeValidator(_as_list), Field(min_length=1)] = None
    period: Period | None = None
    tail: Literal["upper", "lower"] = "upper"
    min_years: Annotated[float, Field(gt=0)] | None = None


class Maxima(Events):
    kind: Literal["maxima"] = "maxima"
    block: Annotated[str, _spelled(BLOCK_PATTERN, BLOCK_REMEDY)] = "1y"
    year_start: Month | None = None
    completeness: Annotated[float, Field(gt=0, le=1)] | None = None


class Quantile(Section):
    quantile: Fraction
    above: float | None = None
    common: bool | None = None


class Peaks(Events):
    kind: Literal["peaks"]
    threshold: float | Quantile | None = None
    separation: Annotated[str, _spelled(DURATION_PATTERN, DURATION_REMEDY)] = "2d"


class Kriged(Section):
    kind: Literal["kriged"] = "kriged"
    covariance: Family = "auto"
    derived_covariates: bool = True


class Site(Section):
    kind: Literal["site"]
    method: Literal["mle", "penalized", "lmoments"] = "mle"
    shape: Annotated[float, Field(gt=-1, lt=1)] | None = None


Pair = Annotated[list[Annotated[float, Field(gt=0)]], Field(min_length=2, max_length=2)]
Names = Annotated[list[str], BeforeValidator(_as_list)]


class Positive(Section):
    """The prior of a positive number."""

    uniform: Pair | None = None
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
        dict[str, Annotated[list[float], BeforeValidator(_as_list), Field(min_length=1)]] | None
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


GAUGE_MEAN, POSITIONS = "gauge_mean", ("lon", "lat", "x", "y")
_LINKS = {"location": 2, "threshold": 2, "scale": 3, "shape": 0, "rate": 0}  # how many it can take


class Bayes(Section):
    kind: Literal["bayes"]
    covariates: Names | None = None
    distance: (
        Annotated[str, _spelled("km|degrees", "write km, degrees or a [list of covariates]")]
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
        for key, count in _LINKS.items():
            if self.latent(key).link not in (None, *("identity", "log", "relative")[:count]):
                raise ValueError(f"`{key}` cannot have the link `{self.latent(key).link}`")
        return self

    @property
    def derived_covariates(self) -> bool:
        return self.covariates is None

    def latent(self, key: str) -> Latent:
        return getattr(self, key) or Latent()

    def covariates_named(self) -> list[str]:
        lists = [self.covariates, self.distance if isinstance(self.distance, list) else None]
        for field in map(self.latent, _LINKS):
            lists += [field.covariates, list(field.regions or ())]
        return list(dict.fromkeys(name for names in lists for name in names or ()))


ModelSettings = Kriged | Site | Bayes


class Grid(Section):
    boundary: str | None = None
    resolution: Annotated[float, Field(gt=0)] | None = None
    crs: str | None = None
    covariates: dict[str, str] = {}


class Study(Section):
    name: Annotated[str, Field(min_length=1, max_length=200)] = "study"
    observations: Observations
    events: Annotated[Maxima | Peaks, Field(discriminator="kind")] = Maxima()
    model: Annotated[ModelSettings, Field(discriminator="kind")] | None = None  # the data decide
    grid: Grid = Grid()
    return_periods: Annotated[
        list[Annotated[float, Field(gt=0)]],
        BeforeValidator(_as_list),
        Field(min_length=1, max_length=30),
    ] = [2, 5, 10, 25, 50, 100]
    interval: Fraction = 0.9
    convention: Literal["annual", "recurrence"] = "annual"
    seed: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="before")
    @classmethod
    def _fill_kinds(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = dict(data)
        for section, kind in (("events", "maxima"), ("model", "kriged")):
            if isinstance(data.get(section), dict):
                data[section] = {"kind": kind} | data[section]
        return data

    @model_validator(mode="after")
    def _fields_suit_the_events(self) -> Self:
        kind, keys = (
            ("maxima", ["location"])
            if self.events.kind == "peaks"
            else ("peaks", ["threshold", "rate"])
        )
        for key in keys:
            if getattr(self.model, key, None):
                raise ValueError(f"`model.{key}` goes with `events: {{kind: {kind}}}`")
        return self

    @field_validator("return_periods")
    @classmethod
    def _ascending(cls, periods: list[float]) -> list[float]:
        return sorted(set(periods))
