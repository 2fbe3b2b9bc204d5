"""Short names for exactly this code, and for exactly this work."""

from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path


def fingerprint(*parts: object) -> str:
    """Of values whose `repr` is complete: text, numbers, and lists or dicts of them."""
    return sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:20]


@cache
def build() -> str:
    """The version and a digest of the source, since two checkouts can share a version."""
    sources = sorted(Path(__file__).parent.rglob("*.py"), key=Path.as_posix)
    digest = fingerprint([path.read_text(encoding="utf-8") for path in sources])
    return f"{version('evgrid')} (source {digest[:8]})"
