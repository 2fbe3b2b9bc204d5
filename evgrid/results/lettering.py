"""Draw users' text in any script for which a font is installed."""

from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_USUAL = "DejaVu Sans"  # which comes with Matplotlib
_BOX = "□"


@cache
def _family_with(character: str) -> str | None:
    fonts = [font for font in font_manager.fontManager.ttflist if font.style == "normal"]
    for font in sorted(fonts, key=lambda font: (font.name != _USUAL, font.name)):
        if font.name.startswith("Last Resort"):  # it has a placeholder for everything
            continue
        with suppress(OSError, RuntimeError):
            if _face(font.fname).get_char_index(ord(character)):
                return font.name
    return None


@cache
def _face(path: str) -> FT2Font:
    return FT2Font(path)


def lettered(text: str) -> dict[str, Any]:
    """Return Matplotlib's arguments for the text, with a box for each letter that no font has."""
    text = " ".join(text.split())
    families = [_USUAL if " " <= letter <= "~" else _family_with(letter) for letter in text]
    drawn = "".join(
        letter if family else _BOX for letter, family in zip(text, families, strict=True)
    )
    return {
        "s": drawn,
        "family": [*dict.fromkeys([_USUAL, *filter(None, families)])],
        "parse_math": False,
    }


def lettering_notes(*texts: str) -> list[str]:
    lacking = [text for text in texts if lettered(text)["s"].count(_BOX) > text.count(_BOX)]
    return [
        f"No installed font has every letter of '{text[:60]}', so the pictures show boxes. Install "
        "one that does, such as Noto Sans, delete Matplotlib's font cache, and run again."
        for text in lacking[:1]
    ]
