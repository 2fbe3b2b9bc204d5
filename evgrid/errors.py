"""The errors that are the user's to mend, and the makings of their messages."""

import errno
from collections.abc import Iterable, Mapping
from difflib import get_close_matches


class InputError(ValueError):
    """A mistake in a study, a file or an argument. The message names the place and the remedy."""


class NoSuchVariable(InputError):
    """A file lacks the variable that was asked for."""


class ResumableError(InputError):
    """One that is mended outside the study, so the work done until then is worth keeping."""


class DamagedResult(InputError):
    """A result's files are not as its run wrote them.

    `faults` says of each such file that it "is missing", "is cut short" or "has been changed".
    """

    def __init__(self, message: str, faults: Mapping[str, str] = {}) -> None:
        super().__init__(message)
        self.faults = dict(faults)


def damaged_result(folder: object, faults: Mapping[str, str]) -> DamagedResult:
    return DamagedResult(
        f"{folder} is damaged, or was only partly copied: {faults_text(faults)}. Copy it again, or "
        "run its study again.",
        faults,
    )


def faults_text(faults: Mapping[str, str]) -> str:
    return listing((f"{name} {fault}" for name, fault in faults.items()), 3)


class WriteError(ResumableError, OSError):
    """The system refused a write. It keeps the system's `errno`."""

    @classmethod
    def of(cls, cause: Exception, message: str) -> "WriteError":
        error = cls(message)
        error.errno = getattr(cause, "errno", None)
        return error


def is_out_of_space(error: BaseException) -> bool:
    """The disk is full, or a quota or a limit on the size of files has been reached."""
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def cause_of(error: Exception) -> str:
    """Return the system's words for an error, with the file that it concerns."""
    if getattr(error, "errno", None) == errno.ENOSPC:
        return "the disk is full"
    words, file = getattr(error, "strerror", None), getattr(error, "filename", None)
    return f"{file}: {words}" if words and file else words or str(error) or type(error).__name__


def size_text(size: float) -> str:
    """Bytes, for a message."""
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = next((i for i in range(5) if size < 999.5 * 1000**i), 5)
    return f"{size / 1000**power:.3g} {units[power]}"


def unwritable(path: object, error: OSError) -> InputError:
    remedy = "Make room, or choose another place" if is_out_of_space(error) else "Choose another"
    cause = "the disk is full" if error.errno == errno.ENOSPC else error.strerror or error
    return WriteError.of(error, f"{path}: cannot write there ({cause}). {remedy}.")


def not_written_whole(name: str) -> OSError:
    """For a file that a library has left incomplete without giving the cause."""
    return OSError(f"{name} was not written whole, perhaps for want of room")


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
