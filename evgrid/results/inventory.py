"""Whether a result's files are as its run wrote them.

Sizes are compared when a result is opened, and contents whenever a file is read.
"""

import json
from collections.abc import Iterable
from typing import Any

from numcodecs import Zstd
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import WrapperStore

from evgrid.errors import DamagedResult, damaged_result, faults_text
from evgrid.formats import ROOT
from evgrid.results.checksums import CHECKSUMS, Checksum, parse_checksums
from evgrid.results.folder import STORE, SUMMARY
from evgrid.storage import Location

MISSING, CUT, CHANGED = "is missing", "is cut short", "has been changed"
LESSER_DAMAGE = "This result is damaged, partly copied or edited"
_ZSTD_START = b"\x28\xb5\x2f\xfd"


class Inventory:
    """What one version of a result should hold. `root` is the content of its store's root."""

    def __init__(self, folder: Location, root: dict[str, Any], stamp: object) -> None:
        self.folder, self._stamp = folder, stamp
        attributes = root["attributes"]
        nodes = (root.get("consolidated_metadata") or {}).get("metadata", {})
        # Results from before 0.10 name their files and arrays, but not their chunks.
        names = [*attributes["files"], *(f"{STORE}/{node}/{ROOT}" for node in nodes)]
        self._expected: dict[str, Checksum | None] = dict.fromkeys(names)
        self.has_checksums = "checksums" in attributes and (folder / CHECKSUMS).is_file()
        if self.has_checksums:
            self._expected[CHECKSUMS] = Checksum(*attributes["checksums"])
            self._expected |= parse_checksums(self.read(CHECKSUMS))

    def is_current(self) -> bool:
        return stamp_of(self.folder) == self._stamp

    def damage(self, faults: dict[str, str]) -> DamagedResult:
        """Return the one message for some files, given what is wrong with each."""
        if not self.is_current():
            return DamagedResult(f"{self.folder} was replaced after it was opened. Open it again.")
        return damaged_result(self.folder, faults)

    def inspect(self) -> list[str]:
        """Refuse a result whose answers could be wrong, and return a warning of lesser faults.

        Users may delete pictures, or edit the study or a table, and still ask questions.
        """
        if not self.folder.can_be_listed:
            return []
        sizes = self.folder.sizes({name.split("/")[0] for name in self._expected})
        faults = {}
        for name, expected in self._expected.items():
            if name not in sizes:
                faults[name] = MISSING
            elif expected and sizes[name] != expected.size:
                faults[name] = _kind_of_change(sizes[name], expected)
        if faults.get(SUMMARY) == MISSING or any(name.startswith(f"{STORE}/") for name in faults):
            raise self.damage(faults)
        if not faults:
            return []
        return [
            f"{LESSER_DAMAGE}: {faults_text(faults)}. Queries and exports are not affected. To "
            "mend it, copy it again or run its study again."
        ]

    def verify(self, names: Iterable[str]) -> None:
        """Read these files, or else all, and refuse any that is not as it was written."""
        wanted = list(names) or list(self._expected)
        found = dict(zip(wanted, self.folder.each(self._fault_in_file, wanted), strict=True))
        if faults := {name: fault for name, fault in found.items() if fault}:
            raise self.damage(faults)

    def has_group(self, group: str) -> bool:
        name = f"{STORE}/{group}/{ROOT}"
        return self.lists(name) or (self.folder / name).exists()

    def lists(self, name: str) -> bool:
        return name in self._expected

    def read(self, name: str) -> bytes:
        try:
            content = (self.folder / name).read()
        except FileNotFoundError:
            raise self.damage({name: MISSING}) from None
        self.check(name, content)
        return content

    def summary(self) -> dict[str, Any]:
        """It may have been edited, as to rename a map, so it need only be readable."""
        try:
            return dict(json.loads((self.folder / SUMMARY).read()))
        except (FileNotFoundError, ValueError, TypeError):
            raise self.damage({SUMMARY: self._fault_in_file(SUMMARY) or CUT}) from None

    def check(self, name: str, content: bytes | None) -> None:
        """`content` is None for a file that is not there."""
        if content is None:
            fault = MISSING if name in self._expected else None
        elif expected := self._expected.get(name):
            fault = _difference(Checksum.of_bytes(content), expected)
        elif self.has_checksums and self._is_stray_chunk(name):
            fault = CHANGED
        else:
            fault = None if _can_be_decoded(name, content) else CUT
        if fault:
            raise self.damage({name: fault})

    def store_of(self, group: str) -> Store:
        return _CheckedStore((self.folder / STORE / group).store(), self, f"{STORE}/{group}")

    def _is_stray_chunk(self, name: str) -> bool:
        """A result that was copied over another keeps the other's chunks where it has none."""
        array, is_chunk, _ = name.partition("/c/")
        return bool(is_chunk) and f"{array}/{ROOT}" in self._expected

    def _fault_in_file(self, name: str) -> str | None:
        if not (self.folder / name).is_file():
            return MISSING if name in self._expected else None
        expected = self._expected.get(name)
        return _difference(Checksum.of_file(self.folder / name), expected) if expected else None


class _CheckedStore(WrapperStore[Store]):
    def __init__(self, store: Store, inventory: Inventory, prefix: str) -> None:
        super().__init__(store)
        self._inventory, self._prefix = inventory, prefix

    def _with_store(self, store: Store) -> "_CheckedStore":
        return _CheckedStore(store, self._inventory, self._prefix)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        found = await self._store.get(key, prototype, byte_range)
        if byte_range is None:  # parts are read only of shards, which a result does not have
            content = None if found is None else found.to_bytes()
            self._inventory.check(f"{self._prefix}/{key}", content)
        return found


def stamp_of(folder: Location) -> object:
    """Return something that changes when the result is replaced."""
    root = folder / STORE / ROOT
    if root.is_remote:
        return root.files().get("")
    try:
        about = root.local.stat()
    except OSError:
        return None
    return about.st_ino, about.st_mtime_ns


def _difference(found: Checksum, expected: Checksum) -> str | None:
    return None if found == expected else _kind_of_change(found.size, expected)


def _kind_of_change(size: int, expected: Checksum) -> str:
    return CUT if size < expected.size else CHANGED


def _can_be_decoded(name: str, content: bytes) -> bool:
    """The only test of a file that has no checksum."""
    try:
        if name.endswith(".json"):
            json.loads(content)
        elif name.startswith(f"{STORE}/") and _ZSTD_START.startswith(content[:4]):
            Zstd().decode(content)
        elif name.endswith(".csv"):
            return content.endswith(b"\n")
    except (ValueError, RuntimeError):
        return False
    return True
