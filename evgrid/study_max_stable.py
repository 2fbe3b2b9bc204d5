"""A study's section for `model.kind: max-stable`. Every key here is public and stays."""

from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, WrapSerializer, model_validator

from evgrid.dependence.forms import CORRELATED, INDEPENDENT, Form
from evgrid.errors import suggestion
from evgrid.schema import Names, Section, as_list

MAX_CANDIDATES = 64
_DEFAULT_FAMILIES = ("brown-resnick", "extremal-t", "schlather", "smith")
Family = Literal[
    "smith", "schlather", "schlather-random-set", "brown-resnick", "extremal-t", "independent"
]
Correlation = Literal["powered-exponential", "matern", "cauchy", "bessel", "generalised-cauchy"]


def _one_alone(items: list[Any], written: Any) -> Any:
    return written(items)[0] if len(items) == 1 else written(items)


def _nugget(value: Any) -> Any:
    try:
        return value if value == "fitted" else float(value)
    except (TypeError, ValueError):
        raise ValueError("write a number, or `fitted`") from None


Item = TypeVar("Item")
Choices = Annotated[
    list[Item],
    Field(min_length=1, max_length=16),
    BeforeValidator(as_list),
    WrapSerializer(_one_alone),
]


class Trend(Section):
    """The covariates of each parameter. None is longitude, latitude and those of the grid."""

    location: Names | None = None
    scale: Names | None = None
    shape: Names = Field(default=[])


class Time(Section):
    correlation: Choices[Literal["separable", "gneiting"]] = Field(default=["separable"])
    lags: Annotated[int, Field(le=20)] = 2

    @model_validator(mode="after")
    def _has_lags(self) -> Self:
        if self.lags < 1:
            raise ValueError("without `lags`, 1 or more, nothing tells of the range in time")
        return self


class Place(Section):
    lon: Annotated[float, Field(ge=-180, le=360)]
    lat: Annotated[float, Field(ge=-90, le=90)]


@dataclass(frozen=True)
class Choice:
    """One combination of a study's lists."""

    form: Form
    fixed: dict[str, float]
    trend: Trend | None


class MaxStable(Section):
    kind: Literal["max-stable"]
    family: Choices[Family] | None = None
    correlation: Choices[Correlation] = Field(default=["powered-exponential"])
    nugget: Choices[Annotated[float | Literal["fitted"], BeforeValidator(_nugget)]] = Field([0.0])
    fixed: Choices[dict[str, float]] | None = None
    margins: Literal["ranks", "site", "trend", "kriged"] | None = None
    trend: Choices[Trend] | None = None
    time: Time | None = None
    distance: Literal["km", "degrees", "grid"] = "km"
    max_distance: Annotated[float, Field(gt=0)] | None = None
    replicate: Annotated[int, Field(ge=1, le=100_000)] | None = None
    by_year: bool = False
    reference: str | Place | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        families: Any = self.family or (["schlather"] if self.time else list(_DEFAULT_FAMILIES))
        self.family, alone = families, INDEPENDENT in families
        self.margins = self.margins or ("trend" if alone or self.trend else "ranks")
        if alone and len(set(families)) > 1:
            raise ValueError("`independent` has another likelihood than the rest; give it alone")
        if (alone or self.trend) and self.margins != "trend":
            raise ValueError("`trend` and `family: independent` go with `margins: trend`")
        if self.time and set(families) != {"schlather"}:
            raise ValueError("`time` goes with `family: schlather`")
        if self.time and "gneiting" in self.time.correlation and "bessel" in self.correlation:
            raise ValueError("`gneiting` is no valid correlation with `bessel`; take `separable`")
        if self.margins == "trend":
            self.trend = self.trend or [Trend()]
        self._check_fixed()
        if (count := len(self.choices())) > MAX_CANDIDATES:
            raise ValueError(f"the lists make {count:,} candidates; the limit is {MAX_CANDIDATES}")
        return self

    def _check_fixed(self) -> None:
        forms = self._forms()
        given = [item for fixed in self.fixed or () for item in fixed.items()]
        known = dict.fromkeys(name for form in forms for name in form.limits if name != "nugget")
        for name, _ in given:
            if name not in known:
                remedy = "Use the key `nugget`." if name == "nugget" else suggestion(name, known)
                raise ValueError(f"`fixed` has '{name}', which no candidate has. {remedy[:-1]}")
        given += [("nugget", value) for value in self.nugget if value != "fitted"]
        for (name, value), form in product(given, forms):
            low, high = form.limits.get(name, (value, value))
            if high == float("inf") and value <= low:
                raise ValueError(f"`{name}` must be above 0")
            if not low <= value <= high:
                raise ValueError(f"`{name}` of {form} must be from {low:g} to {high:g}")

    def _forms(self) -> list[Form]:
        times = self.time.correlation if self.time else [None]
        forms = (
            Form(family, correlation if family in CORRELATED else None, time)
            for family, correlation, time in product(self.family or (), self.correlation, times)
        )
        return list(dict.fromkeys(forms))

    def choices(self) -> list[Choice]:
        found: list[Choice] = []
        trends: list[Trend | None] = list(self.trend or ()) or [None]
        lists = (self._forms(), self.nugget, self.fixed or [{}], trends)
        for form, nugget, fixed, trend in product(*lists):
            held = fixed | ({} if nugget == "fitted" else {"nugget": nugget})
            choice = Choice(form, {k: v for k, v in held.items() if k in form.limits}, trend)
            if len(found) > MAX_CANDIDATES or choice not in found:
                found.append(choice)
        return found

    @property
    def derived_covariates(self) -> bool:
        return self.margins != "trend"
