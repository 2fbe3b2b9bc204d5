"""Find the sites that their neighbours cannot explain, and keep them from bending the map.

Such a site is given a large nugget of its own. It then tells little about any other place, but
keeps its own level, since it may be unusual rather than faulty.
"""

import numpy as np
from scipy.special import ndtri

from evgrid.models.kriged.field_covariance import Block, FieldCovariance
from evgrid.spatial.system import precision_of

_FALSE_ALARMS = 0.01  # the chance of any, in a whole network that follows the model
_MOST = 0.1  # of the sites; more than that are no outliers but the field itself
_LEAST_SITES = 8


def odd_beyond(tests: int) -> float:
    """In standard deviations."""
    return float(-ndtri(_FALSE_ALARMS / 2 / tests))


def screen(block: Block, covariance: FieldCovariance, limit: float, wary: bool) -> np.ndarray:
    """Rows: each site's departure from the others, in deviations, and the variance it is given.

    Be `wary` of a covariance that was fitted with the outliers in, since they inflate it.
    """
    size = len(block.values)
    precision = precision_of(block.matrix(covariance))
    departures, variances = np.zeros((2, size))
    for turn in range(int(np.ceil(_MOST * size)) + 1):
        weights, ordinary = precision @ block.values, variances == 0
        departures[ordinary] = (weights / np.sqrt(precision.diagonal()))[ordinary]
        sizes = np.abs(departures) * ordinary
        typical = min(1.4826 * np.median(sizes[ordinary]), 1) if wary else 1
        worst = sizes.argmax()
        if sizes[worst] <= limit * typical or size < _LEAST_SITES or turn >= _MOST * size:
            break
        # One at a time, since an outlier makes its neighbours look odd too.
        column = precision[worst].copy()
        variances[worst] = (weights[worst] / column[worst]) ** 2
        precision -= np.outer(column, column) / (1 / variances[worst] + column[worst])
    return np.array([departures, variances])
