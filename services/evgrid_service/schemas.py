"""The answers' shapes, for the OpenAPI document. Keys are only ever added."""

from typing import Any, Literal

from pydantic import BaseModel, Field

_BOUNDS = "West, south, east and north, in degrees. West is the greater across the antimeridian."


class Refusal(BaseModel):
    detail: str = Field(description="What is wrong, and the remedy.")


def refusals(*codes: int) -> dict[int | str, dict[str, Any]]:
    return {code: {"model": Refusal} for code in codes}


def also(*kinds: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {kind: {} for kind in kinds}}}


OF_A_MAP = refusals(404, 409, 413, 422, 503)


class Health(BaseModel):
    status: Literal["ok"]
    maps: int
    jobs: bool = Field(description="Whether studies can be posted.")


class MapEntry(BaseModel):
    id: str
    url: str
    description: str
    model: str
    units: str
    bounds: list[float] | None = Field(description=_BOUNDS)
    version: str = Field(description="Changes when the result is replaced.")


class Maps(BaseModel):
    maps: list[MapEntry]
    problems: list[str] = Field([], description="Why any other results are not served.")


class Layer(BaseModel):
    name: str
    long_name: str
    units: str
    comment: str | None
    return_periods: list[float] = Field(description="Empty if the layer has no period.")
    variables: list[str] = Field(description="Empty unless the layer has a value for each.")
    files: list[str] = Field(description="Its GeoTIFFs: for each variable, one for each period.")
    bands: list[int] = Field(description="Its band in each of those.")


class Variable(BaseModel):
    name: str
    quantity: str
    long_name: str
    units: str


class Grid(BaseModel):
    crs: str
    width: int
    height: int
    resolution: list[float]


class MapDetails(MapEntry):
    quantity: str
    return_periods: list[float]
    interval: float = Field(description="The probability between `lower` and `upper`.")
    convention: str
    shape_convention: str
    layers: list[Layer]
    variables: list[Variable] = Field(description="Empty for a result of one variable.")
    grid: Grid | None
    stations: int
    provenance: dict[str, Any]
    warnings: list[str]
    files: list[str]


class Level(BaseModel):
    return_period: float
    return_level: float | None
    lower: float | None
    upper: float | None
    sd: float | None
    predictive: float | None


class PointLevel(Level):
    status: str
    variable: str | None = None
    units: str | None = Field(None, description="With `variable`.")


class Place(BaseModel):
    id: str | int | None = None
    lon: float
    lat: float
    status: str
    reason: str | None = Field(description="Why values are null, or doubtful.")


class Levels(Place):
    levels: list[PointLevel]


class Rarity(Place):
    value: float
    return_period: float | None
    lower: float | None
    upper: float | None
    predictive: float | None
    unbounded: list[str] = Field(description="The keys that are null for being too long to give.")


class Layers(Place):
    layers: dict[str, float | str | None]


class OfMap(BaseModel):
    map: str
    units: str
    interval: float
    convention: str


class PointLevels(Levels, OfMap):
    pass


class PointRarity(Rarity, OfMap):
    pass


class PointLayers(Layers, OfMap):
    pass


class Points(OfMap):
    points: list[Levels | Rarity | Layers]


Pair = list[float | None]


class JointPlace(OfMap):
    station: str | None
    lon: float | None
    lat: float | None
    status: str
    reason: str | None
    variables: list[Variable] = Field(description="In the order of each pair of values.")


class JointCurve(BaseModel):
    curve: Literal["or", "and"]
    return_period: float
    points: list[Pair]
    lower: list[Pair]
    upper: list[Pair]
    design_point: Pair = Field(description="The likeliest of the points.")


class JointCurves(JointPlace):
    curves: list[JointCurve]
    threshold: Pair | None
    observed: list[Pair] = Field(description="Null is a value under its threshold.")


class JointEvent(BaseModel):
    event: Literal["alone", "or", "and", "given_other_below", "given_other_above"]
    variable: str = Field(description="The one that is exceeded, if it is one.")
    return_period: float | None
    lower: float | None
    upper: float | None
    probability: float | None
    probability_lower: float | None
    probability_upper: float | None
    status: str
    unbounded: list[str]


class JointPeriods(JointPlace):
    values: list[float]
    events: list[JointEvent]


class Statistic(BaseModel):
    layer: str
    variable: str | None = None
    return_period: float | None
    units: str
    area_km2: float = Field(description="Of the cells with a value.")
    min: float | None
    mean: float | None
    median: float | None
    max: float | None


class AreaStatistics(OfMap):
    area_km2: float = Field(description="Of the whole polygon.")
    cells: int
    shares: dict[str, float] = Field(description="Of its area, by status, with `off_map`.")
    statistics: list[Statistic]
    notes: list[str]


class Observation(BaseModel):
    time: str
    value: float
    used: bool
    return_period: float | None = Field(description="Of its plotting position.")


class StationProperties(BaseModel):
    station: str
    name: str | None
    n: int
    years: float | None
    status: str
    reason: str | None
    value: float | None = Field(description="Of the `layer` asked for.")
    levels: list[Level] | None = None
    site_levels: list[Level] | None = Field(None, description="Of the station's own fit.")
    observations: list[Observation] | None = None
    layers: dict[str, float | str | None] | None = Field(
        None, description="Its own value of each layer that has no period, such as a forecast."
    )


class Station(BaseModel):
    type: Literal["Feature"]
    geometry: dict[str, Any] | None
    properties: StationProperties


class Stations(BaseModel):
    type: Literal["FeatureCollection"]
    units: str
    features: list[Station]


class LegendClass(BaseModel):
    lower: float | None = Field(description="Included. Null at an open end.")
    upper: float | None
    label: str
    colour: str


class Legend(BaseModel):
    layer: str
    return_period: float | None
    title: str
    units: str
    classes: list[LegendClass]
