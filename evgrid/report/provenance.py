"""What a result was made from."""

from hashlib import file_digest

from evgrid.errors import size_text
from evgrid.ingest.cubes.packed import Packed
from evgrid.storage import Location

_LISTED, _HASHED_BYTES = 20, 2**28


def input_digests(inputs: list[Location]) -> list[tuple[str, str]]:
    """Each input with its SHA-256, where that is quick."""
    rows, allowance = [], _HASHED_BYTES
    inputs = list(
        dict.fromkeys(each.archive if isinstance(each, Packed) else each for each in inputs)
    )
    for location in inputs[:_LISTED]:
        size = location.local.stat().st_size if not location.is_remote and location.is_file() else 0
        if 0 < size <= allowance:
            allowance -= size
            with location.local.open("rb") as file:
                rows.append((location.name, file_digest(file, "sha256").hexdigest()))
        else:
            rows.append(
                (location.name, f"not computed ({size_text(size) if size else 'a store or a URL'})")
            )
    return rows + [(f"and {len(inputs) - _LISTED:,} more", "")] * (len(inputs) > _LISTED)
