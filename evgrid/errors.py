"""The errors that are the user's to mend, and the makings of their messages."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A mistake in a study, a file or an argument. The message names the place and the remedy."""


class NoSuchVariable(InputError):
    """A file lacks the variable that was asked for."""


class ResumableError(InputError):
    """One that is mended outside the study, so the work done until then is worth keeping."""


def size_text(size: float) -> str:
    """Bytes, for a message."""
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = next((i for i in range(5) if size < 999.5 * 1000**i), 5)
    return f"{size / 1000**power:.3g} {units[power]}"


def unwritable(path: object, error: OSError) -> InputError:
    return InputError(f"{path}: cannot write there ({error.strerror or error}). Choose another.")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    choices = list(choices)
    nearest = get_close_matches(word, choices, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {listing(choices, limit=15)}."


def listing(items: Iterable[object], limit: int = 6) -> str:
    """The first few items, for a message."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest
