"""The makings of the sections of a study or a catalog."""

import re
from datetime import date
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator


def as_list(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


Names = Annotated[list[str], BeforeValidator(as_list)]
Fraction = Annotated[float, Field(gt=0, lt=1)]


def spelled(pattern: str, remedy: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(remedy)
        return text

    return AfterValidator(check)


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
        defer_build=True,  # a command uses few of them
    )

    @model_validator(mode="before")
    @classmethod
    def _blank_means_default(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {k: v for k, v in data.items() if v is not None or k not in cls.model_fields}


def _year_or_date(value: Any) -> Any:
    if isinstance(value, str) and not re.fullmatch(r"\d{1,4}|\d{4}-\d\d-\d\d.*", value.strip()):
        raise ValueError("give a year, or a date such as 1991-01-01")
    return value


YearOrDate = Annotated[Annotated[int, Field(ge=1, le=9999)] | date, BeforeValidator(_year_or_date)]


class Period(Section):
    """Both ends are included; a bare year is the whole of it."""

    start: YearOrDate | None = None
    end: YearOrDate | None = None
