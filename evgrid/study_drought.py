"""The study's sections for droughts. Every key here is public and stays."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from evgrid.schema import Fraction, Names, Period, Section, spelled

Continuous = Literal["auto", "exponential", "weibull", "gamma", "lognormal", "gpd"]
Terms = Literal["stepwise"] | Annotated[Names, Field(max_length=12)]
_SEPARATIONS = {"recovery": "6mo", "gap": "11mo"}


class SignalQuantile(Section):
    quantile: Fraction


class Droughts(Section):
    kind: Literal["droughts"]
    period: Period | None = None
    min_years: Annotated[float, Field(gt=0)] = 20.0
    threshold: float | SignalQuantile = SignalQuantile(quantile=0.1)
    recovery: float | SignalQuantile = SignalQuantile(quantile=0.3)
    reference: Period | None = None
    pooling: Literal["recovery", "gap"] = "recovery"
    separation: Annotated[str, spelled(r"\d{1,2}mo", "write months, such as 6mo")] | None = None
    completeness: Annotated[float, Field(gt=0, le=1)] = 0.9
    fill_gaps: bool = True

    @model_validator(mode="after")
    def _thresholds_in_order(self) -> Self:
        if isinstance(self.threshold, SignalQuantile) != isinstance(self.recovery, SignalQuantile):
            raise ValueError("give `threshold` and `recovery` both as quantiles, or both as values")
        if not self.levels[0] < self.levels[1]:
            raise ValueError(
                f"`threshold` ({self.levels[0]:g}) must be under `recovery` ({self.levels[1]:g})"
            )
        self.separation = self.separation or _SEPARATIONS[self.pooling]
        return self

    @property
    def by_quantile(self) -> bool:
        return isinstance(self.threshold, SignalQuantile)

    @property
    def levels(self) -> list[float]:
        """Of the two thresholds: quantiles, or values."""
        return [
            rule.quantile if isinstance(rule, SignalQuantile) else rule
            for rule in (self.threshold, self.recovery)
        ]

    @property
    def longest_remission(self) -> int:
        return int(str(self.separation).removesuffix("mo"))


class Forecast(Section):
    episodes: Literal["droughts", "spells"] = "droughts"
    remaining: Terms = Field(default=["intt", "relapse", "expected"])
    ending: Terms = Field(default=["intt", "shortfall", "relapse"])
    hazard: Literal["logistic", "exponential", "negative-binomial"] = "logistic"
    pooled: bool | None = None

    @model_validator(mode="after")
    def _stepwise_is_by_site(self) -> Self:
        if self.pooled and self.is_stepwise:
            raise ValueError("`stepwise` chooses terms at each site, so it cannot be `pooled`")
        self.pooled = not self.is_stepwise if self.pooled is None else self.pooled
        return self

    @property
    def is_stepwise(self) -> bool:
        return "stepwise" in (self.remaining, self.ending)


class Drought(Section):
    kind: Literal["drought"]
    duration: Literal["auto", "geometric", "negative-binomial", "exponential"] = "auto"
    deficit: Continuous = "auto"
    peak: Continuous = "auto"
    kriged: bool | None = None
    forecast: Forecast = Field(default_factory=Forecast)
