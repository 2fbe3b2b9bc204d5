"""The linear algebra of kriging: one factorised system, shared by every prediction."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.lapack import dpotrf, dpotri, dtrtri, dtrtrs


def lower_root(matrix: np.ndarray) -> np.ndarray:
    """The Cholesky factor, with the least jitter that a smooth covariance needs to have one."""
    for jitter in (0.0, 1e-12, 1e-10, 1e-8):
        padded = matrix + np.diag(jitter * matrix.diagonal()) if jitter else matrix
        root, failed = dpotrf(padded.T, lower=1)  # SciPy's checks cost as much as a small matrix
        if not failed:
            return root
    return cholesky(matrix + np.diag(1e-6 * matrix.diagonal()), lower=True)


def precision_of(matrix: np.ndarray) -> np.ndarray:
    lower = np.tril(dpotri(lower_root(matrix), lower=1)[0])
    return lower + np.tril(lower, -1).T


def deviance(matrix: np.ndarray, values: np.ndarray, design: np.ndarray | None = None) -> float:
    """−2 log likelihood of centred normal values, up to a constant; restricted, given a trend."""
    root = lower_root(matrix)
    white = dtrtrs(root, values, lower=1)[0]
    total = 2 * np.log(root.diagonal()).sum() + white @ white
    if design is not None:
        basis, triangle = np.linalg.qr(solve_triangular(root, design, lower=True))
        total += 2 * np.log(np.abs(triangle.diagonal())).sum() - np.sum((white @ basis) ** 2)
    return float(total)


class KrigingSystem:
    """Values with covariance `matrix` around a trend `design @ coefficients`.

    The coefficients have a normal prior of the given `mean` and precision; zero is a flat prior,
    which is universal kriging. Given `trend`, their estimate and covariance from a wider sample,
    they are not estimated again.
    """

    def __init__(
        self,
        matrix: np.ndarray,
        values: np.ndarray,
        design: np.ndarray,
        precision: np.ndarray,
        trend: tuple[np.ndarray, np.ndarray] | None = None,
        mean: np.ndarray | float = 0.0,
    ) -> None:
        self.whitener = dtrtri(lower_root(matrix), lower=1, overwrite_c=1)[0]
        white_design, white = self.whitener @ design, self.whitener @ values
        if trend is None:
            covariance = np.linalg.inv(white_design.T @ white_design + np.diag(precision))
            trend = covariance @ (white_design.T @ white + precision * mean), covariance
        self.coefficients, self.coefficient_covariance = trend
        # The inverse of `matrix` times the residuals, and times the design.
        self.weights = self.whitener.T @ (white - white_design @ self.coefficients)
        self.design_weights = self.whitener.T @ white_design
