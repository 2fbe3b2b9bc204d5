"""Where the sea is.

`sea.png` is the sea of NOAA's GLOBE elevation model (public domain) at 1/24°: the middle pixel of
each 5 × 5 in the mask of Todd Karin's package global-land-mask.
"""

from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image

_PER_DEGREE = 24


@cache
def _packed() -> np.ndarray:
    """Eight pixels a byte."""
    with Image.open(Path(__file__).with_name("sea.png")) as image:
        return np.frombuffer(image.tobytes(), np.uint8).reshape(image.height, -1)


def is_sea(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    rows = np.clip(((90 - lat) * _PER_DEGREE).astype(int), 0, 180 * _PER_DEGREE - 1)
    columns = ((lon + 180) % 360 * _PER_DEGREE).astype(int) % (360 * _PER_DEGREE)
    return (_packed()[rows, columns // 8] >> (7 - columns % 8) & 1).astype(bool)
