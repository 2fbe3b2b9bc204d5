"""What a posted study may say. Keys that could name a file or a URL are left out of it.

`events` and `model` are passed on whole, so a key that names a file must never be added there
without being refused here.
"""

import json
from typing import Annotated, Any

import yaml
from fastapi import HTTPException
from pydantic import BaseModel, ConfigDict, Field, ValidationError, WithJsonSchema
from pyproj import CRS
from pyproj.exceptions import CRSError

import evgrid
from evgrid_service.errors import explained

_DEEPEST = 12
_NO_FILES = (
    "A posted study can name no path or URL, nor say how files are read: give "
    "`observations: {dataset: NAME}`, and the catalog supplies the rest."
)
_OF_FILES = """
    path data stations boundary covariates stations_crs timezone encoding date_format time_column
    station_column columns absent values
""".split()


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


class _Observations(_Section):
    dataset: str = Field(description="The name of a catalog entry.")
    only: list[str] | str | None = None
    variable: str | list[str] | None = None
    quantity: str | list[str | None] | None = None
    units: str | list[str | None] | None = None
    missing: list[float] | float | None = None
    step: str | None = None
    select: dict[str, Any] | None = None
    suspect: str | None = None
    country: str | None = None
    box: list[float] | None = None


class _Grid(_Section):
    resolution: float | None = None
    crs: str | None = Field(None, pattern=r"^(EPSG:)?[0-9]{4,6}$")  # PROJ strings can name files
    covariates: dict[str, str] | None = Field(None, max_length=0, description="`{}` for none.")
    world_elevation: bool | None = None


def _inline(section: type[BaseModel]) -> WithJsonSchema:
    return WithJsonSchema(section.model_json_schema())


class _Study(_Section):
    name: str | None = Field(None, description="The map's id; by default the data set's name.")
    observations: Annotated[_Observations, _inline(_Observations)]
    events: dict[str, Any] | None = None
    model: dict[str, Any] | None = None
    grid: Annotated[_Grid, _inline(_Grid)] | None = None
    return_periods: list[float] | float | None = None
    interval: float | None = None
    convention: str | None = None
    seed: int | None = None


SCHEMA = _Study.model_json_schema()


def posted_study(body: bytes) -> dict[str, Any]:
    """From JSON or YAML, checked as far as can be without reading the records."""
    try:
        study = _Study.model_validate(_parsed(body)).model_dump(exclude_none=True)
        study.setdefault("name", study["observations"]["dataset"])
        if not study["name"].isprintable() or not study["name"].strip(". "):
            raise HTTPException(422, "name: give one of printable text, and not only dots.")
        evgrid.check_study(study)
        if code := study.get("grid", {}).get("crs"):
            CRS.from_epsg(code.removeprefix("EPSG:"))
        return dict(json.loads(json.dumps(study, default=str, ensure_ascii=False).encode()))
    except ValidationError as error:
        errors = [each | {"loc": ("study", *each["loc"])} for each in error.errors()]
        files = [each for each in errors if each["loc"][-1] in _OF_FILES]
        place = ".".join(map(str, files[0]["loc"])) if files else ""
        raise HTTPException(422, f"{place}: {_NO_FILES}" if files else explained(errors)) from None
    except evgrid.InputError as error:
        raise HTTPException(422, str(error)) from None
    except CRSError:
        raise HTTPException(422, "study.grid.crs: there is no such EPSG code.") from None
    except UnicodeError:
        raise HTTPException(422, "The study holds text that is not Unicode. Remove it.") from None


def _parsed(body: bytes) -> Any:
    """JSON is nearly YAML, but for tabs and numbers such as 1e3."""
    try:
        return json.loads(body, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError):
        pass
    try:
        depth = 0
        for event in yaml.parse(body):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > _DEEPEST or isinstance(event, yaml.AliasEvent):
                raise HTTPException(
                    422, "The study has aliases, or is nested too deep. Flatten it."
                )
        return yaml.load(body, _Loader)
    except yaml.reader.ReaderError:
        raise HTTPException(422, "The study is not plain Unicode text. Save it as UTF-8.") from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, TypeError) as error:
        line = f", line {mark.line + 1}" if (mark := getattr(error, "problem_mark", None)) else ""
        problem = getattr(error, "problem", "it cannot be read")
        raise HTTPException(422, f"The study{line}: neither JSON nor YAML ({problem}).") from None


def _without_repeats(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    content: dict[Any, Any] = {}
    for key, value in pairs:
        if key in content:
            raise HTTPException(422, f"The study has `{key}` twice. Keep one.")
        content[key] = value
    return content


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        return _without_repeats(self.construct_pairs(node, deep))
