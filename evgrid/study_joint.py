"""A study's section for the models of two series. Every key here is public and stays."""

from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from evgrid.errors import listing
from evgrid.schema import Section, as_list

Item = TypeVar("Item")


def _two(items: list[Any]) -> list[Any]:
    if len(items) != 2:
        raise ValueError("give a list of two")
    return items


def _rising(ends: list[float]) -> list[float]:
    if not ends[0] < ends[1]:
        raise ValueError("give the lower end first, and a higher one after it")
    return ends


def _among(word: tuple[str, ...], names: tuple[str, ...]) -> AfterValidator:
    """One of `word`, or any of `names`."""

    def check(given: str | list[str]) -> str | list[str]:
        for name in [] if given in word else as_list(given):
            if name == "crenc":
                raise ValueError(
                    "for it set `kind: poisson-copula`; here give an extreme-value copula"
                )
            if name not in names:
                raise ValueError(f"choose from {listing(word + names, 9)}")
        return given if isinstance(given, str) else list(dict.fromkeys(given))

    return AfterValidator(check)


Two = Annotated[list[Item], AfterValidator(_two)]
Positive = Annotated[float, Field(gt=0)]
Range = Annotated[Two[Item], AfterValidator(_rising)]
Choice = str | Annotated[list[str], Field(min_length=1)]
# Those of the kernels, which are slow to import.
_FAMILIES = ("gumbel", "galambos", "husler-reiss", "tawn", "asymmetric-logistic", "t-ev")
_MOMENTS = ("spearman", "blest", "symmetrised-blest", "gini", "blomqvist", "footrule", "kendall")


def of_side(setting: Item | list[Item], side: int) -> Item:
    """Of a setting that is given once for both series, or for each."""
    return setting[side] if isinstance(setting, list) else setting


class OwnLevels(Section):
    return_period: Positive


class Joint(Section):
    pair: Two[str] | None = None
    design: Two[float] | OwnLevels | None = None

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if self.pair and self.pair[0] == self.pair[1]:
            raise ValueError("`pair` names one series twice")
        return self


class Bivariate(Joint):
    kind: Literal["bivariate"]
    copula: Annotated[Choice, _among(("auto",), _FAMILIES)] = "auto"
    method: Literal["two-stage", "rank", "joint"] = "two-stage"
    replicates: Annotated[int, Field(ge=0, le=100_000)] | None = None

    @model_validator(mode="after")
    def _can_reject(self) -> Self:
        if self.replicates and self.replicates < 19:
            raise ValueError("give 19 or more `replicates`, or 0 for no test")
        return self

    @property
    def families(self) -> list[str]:
        return list(_FAMILIES) if self.copula == "auto" else as_list(self.copula)


class Reference(Section):
    level: Positive
    return_period: Positive


class Belief(Section):
    """One of the two is a range."""

    level: Positive | Range[Positive]
    return_period: Positive | Range[Positive]

    @model_validator(mode="after")
    def _one_range(self) -> Self:
        if isinstance(self.level, list) == isinstance(self.return_period, list):
            raise ValueError("give one of `level` and `return_period` as a range, such as [2, 5]")
        return self


class Prior(Section):
    """What an expert knows of one variable. `shape` and `scale` are of the log-excesses."""

    bounded: bool = True
    reference: Reference | None = None
    attainable: Positive | None = None
    almost_impossible: Positive | None = None
    beliefs: Annotated[list[Belief], BeforeValidator(as_list), Field(max_length=20)] = Field(
        default=[]
    )
    shape: Range[Annotated[float, Field(gt=-1, le=1)]] | None = None
    scale: Range[Positive] = Field(default=[0.001, 1.8])

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.shape = self.shape or [-0.8, -0.001 if self.bounded else 0.5]
        if self.bounded and self.shape[1] >= 0:
            raise ValueError("a `shape` of 0 or more has no upper bound; add `bounded: false`")
        if (self.attainable or 0) >= (self.almost_impossible or float("inf")):
            raise ValueError(
                "the prior region is empty: put `attainable` under `almost_impossible`"
            )
        return self


class PoissonCopula(Joint):
    kind: Literal["poisson-copula"]
    prior: Prior | Two[Prior] = Prior()
    levels: (
        Annotated[list[Positive], Field(min_length=1, max_length=20)]
        | Two[Annotated[list[Positive], Field(min_length=1, max_length=20)]]
        | None
    ) = None
    copula: Literal["gumbel", "crenc"] | None = None
    mode: Literal["joint-only", "pooled"] | None = None
    kendall_tau: Range[Annotated[float, Field(ge=0, le=0.98)]] | None = None
    moments: Annotated[Choice, _among(("forward", "significant"), _MOMENTS)] | None = None
    max_draws: Annotated[int, Field(ge=100, le=1_000_000)] = 16_000

    def settle(self, is_paired: bool) -> None:
        """Fill in the defaults of two series, or refuse their keys for one."""
        if not is_paired:
            listed = {"prior": isinstance(self.prior, list), "levels": self._levels_of_each}
            keys = ("design", "copula", "mode", "kendall_tau", "moments", *listed)
            for key in (key for key in keys if listed.get(key, getattr(self, key))):
                raise ValueError(f"`model.{key}`, as given, needs two variables or `model.pair`")
            return
        self.copula, self.mode = self.copula or "gumbel", self.mode or "joint-only"
        if self.kendall_tau if self.copula == "crenc" else self.moments:
            raise ValueError("`kendall_tau` goes with `copula: gumbel`, and `moments` with `crenc`")
        if self.copula == "crenc":
            self.moments = self.moments or "forward"
        else:
            self.kendall_tau = self.kendall_tau or [0, 0.95]

    @property
    def _levels_of_each(self) -> bool:
        return bool(self.levels and isinstance(self.levels[0], list))

    def levels_of(self, side: int) -> list[float] | None:
        levels: Any = self.levels
        return levels[side] if self._levels_of_each else levels

    def margin(self, side: int) -> "PoissonCopula":
        """The one-variable form."""
        own: dict[str, Any] = {"prior": of_side(self.prior, side), "levels": self.levels_of(side)}
        return PoissonCopula(kind=self.kind, max_draws=self.max_draws, **own)
