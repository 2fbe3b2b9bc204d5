"""The study file's schema. Every key here is public and stays."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    field_validator,
    model_validator,
)

from evgrid.schema import Fraction, Names, Period, Section, as_list, spelled
from evgrid.study_bayes import Bayes
from evgrid.study_drought import Drought, Droughts
from evgrid.study_joint import Bivariate, Joint, OwnLevels, PoissonCopula, Two, of_side
from evgrid.study_max_stable import MaxStable

Month = Annotated[int, Field(ge=1, le=12)]
Family = Literal["auto", "exponential", "matern", "spherical", "gaussian"]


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
_IMPLIED_EVENTS = {"poisson-copula": "peaks", "drought": "droughts"}
_DROUGHT_PERIODS = [10, 25, 50, 100]  # they come about five years apart


def seconds_of(duration: str) -> float:
    """Convert a duration that matches `DURATION_PATTERN`."""
    parts = re.fullmatch(DURATION_PATTERN, duration)
    assert parts
    return float(parts[1]) * {"d": 86400, "h": 3600, "min": 60}[parts[2]]


def _time_step(text: str) -> str:
    seconds = seconds_of(text) if re.fullmatch(DURATION_PATTERN, text) else 0
    if seconds < 1 or seconds % 1 or 86400 % seconds:
        raise ValueError("write 1d, or a whole fraction of a day, such as 6h, 1h or 10min")
    return text


def _split_at_commas(names: Any) -> Any:
    """Column names come as a list, or as one text such as `year,month,day,rain`."""
    names = as_list(names)
    if names and len(names) == 1 and isinstance(names[0], str):
        return [name.strip() for name in names[0].split(",")]
    return names


def _date_as_text(label: Any) -> Any:
    return str(label) if isinstance(label, date) else label


ColumnNames = Annotated[list[str], BeforeValidator(_split_at_commas)]
Label = Annotated[str, BeforeValidator(_date_as_text)]


def _norway(country: Any) -> Any:
    """Most readers of YAML turn Norway's code into False."""
    return "NO" if country is False else country


class Files(Section):
    path: str | list[str] | None = None
    dataset: str | None = None
    stations: str | None = None
    only: Annotated[Names, Field(min_length=1)] | None = None
    missing: Annotated[list[float] | None, BeforeValidator(as_list)] = None
    date_format: str | None = None
    timezone: str | None = None
    encoding: Annotated[str, AfterValidator(_text_encoding)] | None = None
    stations_crs: str | None = None
    time_column: Annotated[Names, Field(min_length=1, max_length=5)] | None = None
    station_column: str | None = None
    columns: Annotated[ColumnNames, Field(min_length=2)] | None = None
    step: Annotated[str, AfterValidator(_time_step)] | None = None
    absent: Literal["missing", "dry"] | None = None
    values: Literal["total", "running-total", "mean", "maximum"] | None = None
    select: dict[str, Label | Annotated[list[Label], Field(min_length=1)]] | None = None
    data: Annotated[Any, Field(exclude=True)] = None  # saved to a `path` before it gets here
    suspect: Literal["keep", "drop"] | None = None
    country: Annotated[str, BeforeValidator(_norway)] | None = None
    box: Annotated[list[float], Field(min_length=4, max_length=4)] | None = None
    credit: str | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.data is not None:
            raise ValueError("`data` takes a pandas or xarray object, in Python. Here give `path`")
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
        return as_list(self.path) or []

    @property
    def step_seconds(self) -> int | None:
        return round(seconds_of(self.step)) if self.step else None

    @property
    def selection(self) -> dict[str, list[str]]:
        """The labels that `select` allows for each column or dimension."""
        return {name: as_list(labels) for name, labels in (self.select or {}).items()}


class Observations(Files):
    """Of one series, as the readers take them."""

    variable: str | None = None
    quantity: str | None = None
    units: str | None = None


class Observed(Files):
    """Of one variable or two, as a study gives them."""

    variable: str | Two[str] | None = None
    quantity: str | Two[str | None] | None = None
    units: str | Two[str | None] | None = None

    @property
    def has_two(self) -> bool:
        return isinstance(self.variable, list)

    def series(self, side: int) -> Observations:
        own = {key: of_side(getattr(self, key), side) for key in ("variable", "quantity", "units")}
        return Observations.model_construct(**dict(self) | own)


class Events(Section):
    months: Annotated[list[Month] | None, BeforeValidator(as_list), Field(min_length=1)] = None
    period: Period | None = None
    tail: Literal["upper", "lower"] = "upper"
    min_years: Annotated[float, Field(gt=0)] | None = None


class Maxima(Events):
    kind: Literal["maxima"] = "maxima"
    block: Annotated[str, spelled(BLOCK_PATTERN, BLOCK_REMEDY)] = "1y"
    year_start: Month | None = None
    completeness: Annotated[float, Field(gt=0, le=1)] | None = None


class Quantile(Section):
    quantile: Fraction
    above: float | None = None
    common: bool | None = None


Duration = Annotated[str, spelled(DURATION_PATTERN, DURATION_REMEDY)]


class OverThreshold(Events):
    threshold: float | Quantile | Two[float | Quantile] | None = None
    separation: Duration = "2d"


class Peaks(OverThreshold):
    kind: Literal["peaks"]


class Storms(OverThreshold):
    kind: Literal["storms"]
    min_duration: Duration = "0h"


class Kriged(Section):
    kind: Literal["kriged"] = "kriged"
    covariance: Family = "auto"
    derived_covariates: bool = True


class Site(Section):
    kind: Literal["site"]
    method: Literal["mle", "penalized", "lmoments"] = "mle"
    shape: Annotated[float, Field(gt=-1, lt=1)] | None = None


ModelSettings = Kriged | Site | Bayes | MaxStable | Bivariate | PoissonCopula | Drought
EventSettings = Maxima | Peaks | Storms | Droughts


class Product(Section):
    """A variable of a NetCDF file or a Zarr store, or a layer of a result."""

    path: str
    variable: str | None = None


def _form_of(covariate: Any) -> str:
    return "product" if isinstance(covariate, dict | Product) else "path"


Covariate = Annotated[
    Annotated[str, Tag("path")] | Annotated[Product, Tag("product")], Discriminator(_form_of)
]


class Grid(Section):
    boundary: str | None = None
    resolution: Annotated[float, Field(gt=0)] | None = None
    crs: str | None = None
    covariates: dict[str, Covariate] = Field(default={})
    world_elevation: bool = True

    def products(self) -> dict[str, Product]:
        """The covariates, all in the longer form."""
        return {
            name: Product(path=entry) if isinstance(entry, str) else entry
            for name, entry in self.covariates.items()
        }


class Study(Section):
    name: Annotated[str, Field(min_length=1, max_length=200)] = "study"
    observations: Observed
    events: Annotated[EventSettings, Field(discriminator="kind")] = Maxima()
    model: Annotated[ModelSettings, Field(discriminator="kind")] | None = None  # the data decide
    grid: Grid = Grid()
    return_periods: Annotated[
        list[Annotated[float, Field(gt=0)]],
        BeforeValidator(as_list),
        Field(min_length=1, max_length=30),
    ] = Field(default=[2, 5, 10, 25, 50, 100])
    interval: Fraction = 0.9
    convention: Literal["annual", "recurrence"] = "annual"
    seed: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="before")
    @classmethod
    def _fill_kinds(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = dict(data)
        model, events = data.get("model"), data.get("events") or {}
        implied = isinstance(model, dict) and _IMPLIED_EVENTS.get(str(model.get("kind")))
        if implied and isinstance(events, dict):
            data["events"] = events = {"kind": implied} | events
        if isinstance(events, dict) and events.get("kind") == "droughts":
            model = model or {}
            data["model"] = {"kind": "drought"} | model if isinstance(model, dict) else model
            data["return_periods"] = data.get("return_periods") or _DROUGHT_PERIODS
        source = data.get("observations")
        has_two = isinstance(source, dict) and isinstance(source.get("variable"), list)
        is_paired = has_two or (isinstance(model, dict) and "pair" in model)
        for section, kind in (
            ("events", "maxima"),
            ("model", "bivariate" if is_paired else "kriged"),
        ):
            if isinstance(data.get(section), dict):
                data[section] = {"kind": kind} | data[section]
        return data

    @model_validator(mode="after")
    def _fields_suit_the_events(self) -> Self:
        if isinstance(self.model, Drought) != isinstance(self.events, Droughts):
            raise ValueError("`events.kind: droughts` and `model.kind: drought` go together")
        if isinstance(self.model, Drought) and not getattr(self.events, "by_quantile", True):
            if self.model.kriged:
                raise ValueError("`model.kriged` needs thresholds that are quantiles")
            self.model.kriged = False
        if isinstance(self.model, MaxStable) and self.events.kind != "maxima":
            raise ValueError("`max-stable` is for `events: {kind: maxima}`; a block may be 3d")
        kind, keys = (
            ("maxima", ["location"])
            if self.events.kind != "maxima"
            else ("peaks", ["threshold", "rate"])
        )
        for key in keys:
            if getattr(self.model, key, None):
                raise ValueError(f"`model.{key}` goes with `events: {{kind: {kind}}}`")
        if isinstance(self.model, PoissonCopula) and (
            not isinstance(self.events, OverThreshold) or self.events.tail == "lower"
        ):
            raise ValueError("`poisson-copula` is for the upper tail of `peaks` or `storms`")
        if not self.observations.dataset:  # whose entry may name the variables
            self.check_series()
        return self

    @property
    def pair(self) -> list[str] | None:
        return self.model.pair if isinstance(self.model, Joint) else None

    @property
    def is_paired(self) -> bool:
        return self.observations.has_two or bool(self.pair)

    def check_series(self) -> None:
        """Whether the keys suit one series or two. Fills in the defaults of two."""
        source, threshold = self.observations, getattr(self.events, "threshold", None)
        if source.has_two and isinstance(self.events, Droughts):
            raise ValueError("droughts are of one `observations.variable`")
        if source.has_two and self.pair:
            raise ValueError("give either two variables or `model.pair`")
        if isinstance(source.variable, list) and source.variable[0] == source.variable[1]:
            raise ValueError("`observations.variable` names one variable twice")
        for key in () if source.has_two else ("quantity", "units"):
            if isinstance(getattr(source, key), list):
                raise ValueError(f"a list of `observations.{key}` needs two variables")
        if isinstance(self.model, PoissonCopula):
            self.model.settle(self.is_paired)
        if not self.is_paired:
            if isinstance(self.model, Bivariate) or isinstance(threshold, list):
                what = "a list of thresholds" if isinstance(threshold, list) else "`bivariate`"
                raise ValueError(
                    f"{what} needs two series: `observations.variable: [A, B]`, or `model.pair`"
                )
            return
        self.model = self.model or Bivariate(kind="bivariate")
        if not isinstance(self.model, Joint):
            raise ValueError("two variables need `model.kind: bivariate` or `poisson-copula`")
        if any(getattr(rule, "common", None) for rule in as_list(threshold) or ()):
            raise ValueError("`threshold.common` is for one series")
        headline = 100 if 100 in self.return_periods else self.return_periods[-1]
        self.model.design = self.model.design or OwnLevels(return_period=headline)

    @field_validator("return_periods")
    @classmethod
    def _ascending(cls, periods: list[float]) -> list[float]:
        return sorted(set(periods))
