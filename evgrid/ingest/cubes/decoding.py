"""From stored numbers to measurements: unpack, convert, and blank what is missing or impossible."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from evgrid.compiled import kernel
from evgrid.errors import InputError
from evgrid.ingest.cubes.units import Conversion
from evgrid.ingest.screening.values import CODES, MAX_CODES, WETTEST_MONTH

_ANY = 1e19  # under the fill values that files leave undeclared
_ROUNDING = 1e-4  # of the ceiling: packing and spectral models leave values just under zero


@dataclass(frozen=True)
class Findings:
    """What decoding came across."""

    largest: float = -np.inf
    impossible: int = 0
    example: str = ""
    total: float = 0.0  # of `count` values that stand for the whole record
    count: int = 0

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        example = next((part.example for part in parts if part.example), "")
        largest = max((part.largest for part in parts), default=-np.inf)
        impossible = sum(part.impossible for part in parts)
        total, count = sum(part.total for part in parts), sum(part.count for part in parts)
        return cls(largest, impossible, example, total, count)


@kernel
def _decode(
    raw: np.ndarray,
    codes: np.ndarray,
    line: np.ndarray,
    limits: np.ndarray,
    out: np.ndarray,
    top: np.ndarray,
    observed: np.ndarray,
) -> int:
    first, second, scale, offset = codes[0], codes[1], line[0], line[1]
    lowest, zero, highest, blank = limits[0], limits[1], limits[2], limits[3]
    impossible = 0
    for t in range(raw.shape[0]):
        row, decoded = raw[t], out[t]
        given, kept = np.int32(0), np.int32(0)
        for i in range(row.size):
            stated = (row[i] != first) & (row[i] != second) & (row[i] == row[i])
            value = out.dtype.type(row[i] * scale + offset)
            fine = stated & (value >= lowest) & (value <= highest)
            value = (value if value > zero else zero) if fine else blank
            decoded[i] = value
            top[i] = value if value > top[i] else top[i]
            given, kept = np.int32(given + stated), np.int32(kept + fine)
        observed[t] = kept
        impossible += int(given - kept)
    return impossible


@dataclass(frozen=True)
class Decoder:
    dtype: str  # as stored
    codes: tuple[float, ...]
    scale: float
    offset: float
    limits: tuple[float, float, float]  # the least allowed, what it is raised to, and the most
    units: str
    suspects: tuple[float, ...]  # what an undeclared code would decode to

    @classmethod
    def of(
        cls,
        source: str,
        dtype: np.dtype,
        attributes: Mapping[str, Any],
        conversion: Conversion,
        factor: float,
        missing: list[float] | None,
        days: float = 1.0,
    ) -> Self:
        """A value may be as large as the quantity's ceiling for a day, times `days`."""
        if str(attributes.get("_Unsigned", "")).lower() == "true" and dtype.kind == "i":
            stored, dtype = dtype, np.dtype(f"u{dtype.itemsize}")
        else:
            stored = dtype = dtype.newbyteorder("=")
        scale = _numbers(source, attributes, "scale_factor", default=[1.0])[0]
        offset = _numbers(source, attributes, "add_offset", default=[0.0])[0]
        codes = _numbers(source, attributes, "_FillValue", "missing_value")
        codes = [c % 2 ** (8 * dtype.itemsize) if dtype != stored else c for c in codes]
        if conversion.quantity.name == "precipitation" and 0 in codes and offset == 0:
            if missing is None:
                raise InputError(
                    f"{source} declares 0 to be missing, but 0 is also a dry day. Set "
                    "`missing: []` (--missing nan) if its zeros are dry, or else `missing: [0]`."
                )
            codes = [code for code in codes if code]
        unpacked = [(code - offset) / scale for code in missing or []]
        codes += (missing or []) + (unpacked if dtype.kind == "f" else list(np.round(unpacked)))
        ceiling = conversion.quantity.ceilings.get(conversion.units)
        lowest, zero, highest = (
            (-_ROUNDING * ceiling * min(days, WETTEST_MONTH), 0, ceiling * days)
            if ceiling
            else (-_ANY, -_ANY, _ANY)
        )
        low, high = _valid_range(source, attributes, dtype, scale, offset)
        limits = (max(lowest, low * factor), zero, min(highest, high * factor))
        suspects = tuple(CODES[CODES > 100] * factor) if missing is None else ()
        held = _held_by(dtype, codes)
        return cls(
            dtype.str, held, scale * factor, offset * factor, limits, conversion.units, suspects
        )

    @property
    def precision(self) -> np.dtype:
        return np.result_type(self.dtype, np.float32)

    def decode(
        self, source: str, raw: np.ndarray, out: np.ndarray, observed: np.ndarray
    ) -> Findings:
        """Fills `out`, over (time, cell), and each time step's count of `observed` values."""
        native = np.require(raw, raw.dtype.newbyteorder("="), ["C", "W"])
        raw = native.view(self.dtype).reshape(out.shape)
        if len(self.codes) > 2:
            raw = np.where(np.isin(raw, self.codes[2:]), raw.dtype.type(self.codes[0]), raw)
        codes = np.array([*self.codes, np.nan, np.nan][:2], self.precision)
        line, limits = (
            np.array([self.scale, self.offset]),
            np.array([*self.limits, np.nan], out.dtype),
        )
        top = np.full(out.shape[1], -np.inf, out.dtype)
        impossible = _decode(raw, codes, line, limits, out, top, observed)
        self._refuse_undeclared_code(source, out, top.max())
        if not impossible:
            return Findings(float(top.max()))
        return Findings(float(top.max()), impossible, self._example(source, raw, out))

    def _example(self, source: str, raw: np.ndarray, out: np.ndarray) -> str:
        odd = raw[np.isnan(out)]
        odd = odd[(odd == odd) & ~np.isin(odd, self.codes)]
        with np.errstate(over="ignore", invalid="ignore"):
            high = np.unique(odd[odd * np.float64(self.scale) + self.offset > self.limits[2]])
        if len(high) > MAX_CODES:
            raise InputError(
                f"{source}: many values exceed {self.limits[2]:g} {self.units}, more than has ever "
                "been measured or than its `valid_range` allows. Check its `units` (--units); "
                "for a running total, set --values running-total."
            )
        return f"{odd[0]:g} in {source}"

    def _refuse_undeclared_code(self, source: str, values: np.ndarray, top: float) -> None:
        """A run of nines that stands far above everything else."""
        if np.isclose(top, self.suspects, rtol=1e-6, atol=0).any() and (
            np.fmax.reduce(values[values != top], initial=-np.inf) < top / 1.5
        ):
            code = (top - self.offset) / self.scale
            raise InputError(
                f"{source}: {code:g} looks like a missing-value code. Set `missing: [{code:g}]` "
                "(--missing) if it is, or `missing: []` (--missing nan) if it is a measurement."
            )


def _numbers(
    source: str, attributes: Mapping[str, Any], *keys: str, default: list[float] | None = None
) -> list[float]:
    try:
        given = [attributes[key] for key in keys if attributes.get(key) is not None]
        return [float(number) for value in given for number in np.ravel(value)] or default or []
    except ValueError:
        raise InputError(f"{source}: its {' or '.join(keys)} is no number. Correct it.") from None


def _held_by(dtype: np.dtype, codes: list[float]) -> tuple[float, ...]:
    """As the data hold them: 1e20 in float32 is not 1e20."""
    with np.errstate(over="ignore"):
        held = np.array(codes, dtype if dtype.kind == "f" else float).astype(float)
    if dtype.kind != "f":
        held = held[(held % 1 == 0) & (held >= np.iinfo(dtype).min) & (held <= np.iinfo(dtype).max)]
    return tuple(np.unique(held[~np.isnan(held)]).tolist())


def _valid_range(
    source: str, attributes: Mapping[str, Any], dtype: np.dtype, scale: float, offset: float
) -> tuple[float, float]:
    """Unpacked. CF has it packed, but files that give fractions for integers mean otherwise."""
    keys = [key for key in ("valid_range", "valid_min", "valid_max") if key in attributes]
    low = _numbers(source, attributes, "valid_range", "valid_min", default=[-np.inf])[0]
    high = _numbers(source, attributes, "valid_max", "valid_range", default=[np.inf])[-1]
    if not keys or not low < high:
        return -np.inf, np.inf
    if dtype.kind == "f" or np.asarray(attributes[keys[0]]).dtype.kind != "f":
        low, high = sorted((low * scale + offset, high * scale + offset))
    slack = 0.0 if dtype.kind == "f" else abs(scale) / 2
    return low - slack, high + slack
