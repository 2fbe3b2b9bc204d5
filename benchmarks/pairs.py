"""Simulated pairs with a known law, as the cells of a grid."""

import numpy as np
import xarray as xr

SHAPES = (0.1, -0.1)


def logistic(theta, size, rng, weights=(1, 1)):
    """−log u and −log v of the asymmetric logistic, by its positive stable mixture."""
    r, angle = 1 / theta, rng.uniform(0, np.pi, size)
    stable = np.sin(r * angle) / np.sin(angle) ** theta
    stable *= (np.sin((1 - r) * angle) / rng.exponential(size=size)) ** (theta - 1)
    sizes = []
    for weight in weights:
        shared = (rng.exponential(size=size) / stable) ** r / weight
        sizes.append(np.minimum(shared, rng.exponential(size=size) / max(1 - weight, 1e-300)))
    return np.array(sizes)


def exponent(theta, x, y, weights=(1, 1)):
    first, second = weights[0] * x, weights[1] * y
    return x - first + y - second + (first**theta + second**theta) ** (1 / theta)


def level(size, side):
    """GEV, at −log F."""
    return 20 + 2 * (size ** -SHAPES[side] - 1) / SHAPES[side]


def cube_study(path, values, freq):
    """From values over (2, time, y, x)."""
    axes = {"time": xr.date_range("1950-01-01", periods=values.shape[1], freq=freq)}
    axes |= {"lat": 0.1 * np.arange(values.shape[2]), "lon": 0.1 * np.arange(values.shape[3])}
    layers = {name: (tuple(axes), own.astype("f")) for name, own in zip("ab", values, strict=True)}
    xr.Dataset(layers, axes).to_zarr(path, mode="w", consolidated=False)
    about = {"variable": ["a", "b"], "quantity": ["first", "second"], "units": "m"}
    return {"observations": {"path": str(path), **about}, "return_periods": [100]}
