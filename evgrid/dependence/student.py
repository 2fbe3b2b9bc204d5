"""A table of Student's distribution function, since the extremal-t density needs it by the million.

For a process with ν degrees of freedom, T(w) is Student's with ν + 1, at √(ν + 1)·sinh w.
Its density in w is c·cosh(w)^−(ν+1), so that T and its slope in ν are running integrals.
"""

from functools import lru_cache

import numpy as np
from scipy.special import digamma, gammaln

FIRST, LAST, CELLS_A_UNIT = -12.0, 20.0, 64
_NODES = np.linspace(FIRST, LAST, int((LAST - FIRST) * CELLS_A_UNIT) + 1)
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_AT_NODES = np.log(np.cosh(_NODES))
_WITHIN = np.log(np.cosh(_NODES[:-1, None] + (1 + _POINTS) / (2 * CELLS_A_UNIT)))


@lru_cache(16)
def student_table(dof: float) -> np.ndarray:
    """A row for each node: log T, its slope in ν, and the change of each over a cell's width.

    A last row holds log c and its slope in ν.
    """
    order = dof + 1
    density, within = np.exp(-order * _AT_NODES), np.exp(-order * _WITHIN)
    weights, tail = _WEIGHTS / (2 * CELLS_A_UNIT), density[0] / order
    total = np.cumsum(np.append(tail, within @ weights))
    slope = -np.cumsum(np.append(tail * (_AT_NODES[0] + 1 / order), (within * _WITHIN) @ weights))
    log_c = gammaln(dof / 2 + 1) - gammaln(order / 2) - np.log(np.pi) / 2
    c_slope = (digamma(dof / 2 + 1) - digamma(order / 2)) / 2
    hazard, relative = density / total / CELLS_A_UNIT, slope / total
    columns = np.log(total) + log_c, relative + c_slope, hazard, -hazard * (_AT_NODES + relative)
    return np.vstack([np.column_stack(columns), [log_c, c_slope, 0, 0]])
