"""What commands say beside their output."""

import sys


def say(text: str) -> None:
    """On standard error. Text from files must not drive the terminal."""
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in text), file=sys.stderr)


def warn(notes: list[str]) -> None:
    for note in notes:
        say(f"Warning: {note}")
