"""Reduce a cube to extremes in one pass, through scratch files rather than a large task graph.

In each wave, tasks scan their slabs and write a summary split by band; then each band merges its
share into its state. The graph has a task for gigabytes of data, whatever the chunks' size.
"""

import json
from collections import defaultdict
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from evgrid.cluster.runner import Runner
from evgrid.errors import InputError
from evgrid.events.extraction import without_short_records
from evgrid.events.plan import MAX_ENTRIES, Plan
from evgrid.events.reduction import Reducer, Summarised, fold
from evgrid.events.sections import read_section, write_sections
from evgrid.fingerprints import fingerprint
from evgrid.ingest.cubes.decoding import Findings
from evgrid.ingest.cubes.parts import Window
from evgrid.ingest.cubes.reading import Reader, Record
from evgrid.storage import Location

_SUMMARY, _FLOOR = 0, 1  # the sections of a band's state
_MAX_TASK_BYTES = 64 * MAX_ENTRIES


class Scan(NamedTuple):
    name: str
    window: int
    slabs: np.ndarray


@dataclass(frozen=True)
class Layout:
    """How windows of the source and bands of sites overlap."""

    rows: np.ndarray
    columns: np.ndarray
    windows: list[Window]
    band_sites: int

    @property
    def bands(self) -> int:
        return -(-len(self.rows) * len(self.columns) // self.band_sites)

    def cells_in(self, window: int) -> tuple[np.ndarray, np.ndarray]:
        """The window's sites in rising order, and where each is among the cells as read."""
        down, across = self.windows[window]
        rows = np.flatnonzero((self.rows >= down.start) & (self.rows < down.stop))
        columns = np.flatnonzero((self.columns >= across.start) & (self.columns < across.stop))
        width = across.stop - across.start
        places = (self.rows[rows, None] - down.start) * width + self.columns[columns] - across.start
        return (rows[:, None] * len(self.columns) + columns).ravel(), places.ravel()

    def split(self, sites: np.ndarray) -> dict[int, slice]:
        """The part of rising `sites` that lies in each band."""
        bands, starts = np.unique(sites // self.band_sites, return_index=True)
        return dict(zip(bands.tolist(), map(slice, starts, [*starts[1:], None]), strict=True))

    @cached_property
    def sources(self) -> dict[int, list[tuple[int, int]]]:
        """For each band, the windows that reach it and their section for it."""
        found = defaultdict(list)
        for window in range(len(self.windows)):
            for section, band in enumerate(self.split(self.cells_in(window)[0])):
                found[band].append((window, section))
        return found


@dataclass(frozen=True)
class StoredBands:
    reducer: Reducer[Any]
    folder: Location
    band_sites: int
    count: int
    min_years: float

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, band: int) -> xr.Dataset:
        extremes = self._finished(self.summary(band))
        return extremes.assign_coords(
            site=band * self.band_sites + np.arange(extremes.sizes["site"])
        )

    def some(self, sites: np.ndarray) -> xr.Dataset:
        """Of a few sites of one band."""
        return self._finished(self.summary_of(sites)).assign_coords(site=sites)

    def summary(self, band: int) -> Summarised:
        return _summary(self.reducer, _state(self.folder, band), _SUMMARY)

    def summary_of(self, sites: np.ndarray) -> Summarised:
        bands, within = np.divmod(sites, self.band_sites)
        return self.summary(bands[0]).take(within)

    def _finished(self, summary: Summarised) -> xr.Dataset:
        return without_short_records(self.reducer.finish(summary), self.min_years)


@dataclass(frozen=True)
class Sweep:
    """`recipe` names everything but the data that a summary depends on."""

    record: Record
    reducer: Reducer[Any]
    layout: Layout
    month_of_step: np.ndarray
    scratch: Location
    recipe: str

    def waves(self, plan: Plan) -> list[tuple[str, list[Scan]]]:
        """A name covers all that its scan, or its wave and those before, has read."""
        waves, name = [], self.recipe
        for spans in plan.waves:
            stamps = [self.record.stamp(span[0, 0], span[-1, 1]) for span in spans]
            scans = [
                Scan(fingerprint(name, stamp, window, span.tolist()), number, span)
                for span, stamp in zip(spans, stamps, strict=True)
                for number, window in enumerate(plan.windows)
            ]
            name = fingerprint([scan.name for scan in scans])
            waves.append((name, scans))
        return waves

    def run(self, plan: Plan, runner: Runner, min_years: float) -> tuple[StoredBands, "Seen"]:
        waves = self.waves(plan)
        folders = [self.scratch / name for name, _ in waves]
        done = max((i + 1 for i, f in enumerate(folders) if (f / "seen").exists()), default=0)
        seen = Seen.joined([json.loads((folders[done - 1] / "seen").read())] if done else [])
        for i, (_, scans) in list(enumerate(waves))[done:]:
            earlier, parts = folders[i - 1] if i else None, self.scratch / f"wave-{i}"
            turn = f" {i + 1}/{len(waves)}" if len(waves) > 1 else ""
            found = runner.map(
                f"Finding extremes{turn}",
                scan_cube,
                scans,
                *(self, parts, earlier),
                receipts=parts / "receipts",
                name_of=lambda scan: scan.name,
            )
            names = defaultdict(list)
            for scan in scans:
                names[scan.window].append(scan.name)
            runner.map(
                f"Merging extremes{turn}",
                merge_band,
                sorted(self.layout.sources.items()),
                *(self.reducer, self.layout, names, parts, earlier, folders[i]),
                receipts=folders[i] / "receipts",
            )
            seen = Seen.joined([seen, *found])
            (folders[i] / "seen").write(json.dumps(seen).encode())
            for spent in [
                parts / "receipts",
                parts,
                *([earlier / "seen", earlier] if earlier else []),
            ]:
                spent.remove()
        layout = self.layout
        bands = StoredBands(self.reducer, folders[-1], layout.band_sites, layout.bands, min_years)
        return bands, seen


class Seen(NamedTuple):
    """What scans report, in a form that JSON keeps."""

    findings: tuple[Any, ...]  # the fields of `Findings`
    by_month: list[int]

    @classmethod
    def joined(cls, parts: list[Any]) -> "Seen":
        findings = Findings.joined([Findings(*part[0]) for part in parts])
        return cls(astuple(findings), np.sum([[0] * 12] + [p[1] for p in parts], axis=0).tolist())


def _state(folder: Location, band: int) -> Location:
    return folder / f"state/{band}"


def _summary(reducer: Reducer[Any], location: Location, section: int) -> Summarised:
    return reducer.summary_type.from_arrays(read_section(location, section))


def scan_cube(scan: Scan, sweep: Sweep, parts: Location, earlier: Location | None) -> Seen:
    layout, window = sweep.layout, sweep.layout.windows[scan.window]
    sites, places = layout.cells_in(scan.window)
    shares, floor = layout.split(sites), None
    if earlier:
        size = (window[0].stop - window[0].start) * (window[1].stop - window[1].start)
        floor = np.full(size, np.inf, sweep.record.precision)
        for band, share in shares.items():
            own = read_section(_state(earlier, band), _FLOOR)[0]
            floor[places[share]] = own[sites[share] % layout.band_sites]
    with Reader(sweep.record) as reader:
        slabs = ((start, reader.read(start, stop, window)) for start, stop in scan.slabs.tolist())
        summary = fold(sweep.reducer, slabs, floor)
    if sum(array.nbytes for array in summary.arrays()) > _MAX_TASK_BYTES:
        raise InputError(
            "events: so much of the data counts as extreme that it does not fit in memory. Raise "
            "`threshold`, use a quantile, or lengthen `block`."
        )
    sections = (summary.take(places[share]).arrays() for share in shares.values())
    write_sections(parts / scan.name, len(shares), sections)
    by_month = np.bincount(sweep.month_of_step - 1, reader.observed, 12)
    return Seen(astuple(reader.findings), by_month.astype(int).tolist())


def merge_band(
    item: tuple[int, list[tuple[int, int]]],
    reducer: Reducer[Any],
    layout: Layout,
    names: dict[int, list[str]],
    parts: Location,
    earlier: Location | None,
    folder: Location,
) -> None:
    band, sources = item
    pieces, numbers = [], []
    for window, section in sources:
        stretches = parts.each(lambda n: _summary(reducer, parts / n, section), names[window])  # noqa: B023
        pieces.append(reducer.merge(stretches))
        sites = layout.cells_in(window)[0]
        numbers.append(sites[sites // layout.band_sites == band])
    summary = pieces[0]
    if len(pieces) > 1:
        summary = reducer.summary_type.beside(pieces).take(np.argsort(np.concatenate(numbers)))
    if earlier:
        summary = reducer.merge([_summary(reducer, _state(earlier, band), _SUMMARY), summary])
    floor = reducer.floor(summary)
    write_sections(_state(folder, band), 2, [summary.arrays(), [] if floor is None else [floor]])
