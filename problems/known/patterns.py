"""Spectral solutions of three equations that form patterns on the unit square.

Each takes the initial values as a function of x and y, and returns points (n, 2) and a final field there.
"""

from collections.abc import Callable

import numpy as np
from scipy.fft import dctn, idctn, irfft2, rfft2

Change = Callable[[np.ndarray], np.ndarray]
Values = tuple[np.ndarray, np.ndarray]


def gray_scott(start: Callable, end: float, steps: int = 400, count: int = 96) -> Values:
    """The field v of problems/evolution/gray_scott.py, by a Fourier series."""

    def reaction(series: np.ndarray) -> np.ndarray:
        u, v = irfft2(series)
        return rfft2([0.04 * (1 - u) - u * v**2, u * v**2 - 0.1 * v])

    points, grid = _grid(count)
    decay = np.multiply.outer([2e-4, 1e-4], _fourier_squares(count))
    return points, irfft2(_advance(rfft2(start(*grid)), decay, reaction, end, steps))[1].ravel()


def cahn_hilliard(start: Callable, end: float, steps: int = 4000, count: int = 64) -> Values:
    """The field c of problems/evolution/cahn_hilliard.py, by a Fourier series."""
    (points, grid), squares = _grid(count), _fourier_squares(count)

    def separation(series: np.ndarray) -> np.ndarray:
        c = irfft2(series)
        return -squares * rfft2(200 * c * (1 - c) * (1 - 2 * c))

    return points, irfft2(_advance(rfft2(start(*grid)), 0.1 * squares**2, separation, end, steps)).ravel()


def schnakenberg(start: Callable, end: float, steps: int = 1000, count: int = 48) -> Values:
    """The field u of problems/evolution/reaction_diffusion.py, by a cosine series."""
    (points, grid), squares, axes = _grid(count), (np.pi * np.arange(count)) ** 2, (1, 2)

    def reaction(series: np.ndarray) -> np.ndarray:
        u, v = idctn(series, axes=axes)
        return 700 * dctn([0.1 - u + u**2 * v, 0.9 - u**2 * v], axes=axes)

    series = dctn(np.broadcast_arrays(*start(*grid)), axes=axes)
    decay = np.multiply.outer([1, 20], np.add.outer(squares, squares))
    return points, idctn(_advance(series, decay, reaction, end, steps), axes=axes)[0].ravel()


def _grid(count: int) -> Values:
    """The centres of count x count cells, as rows (n, 2) and as two arrays of coordinates."""
    grid = (np.indices((count, count)) + 0.5) / count
    return grid.reshape(2, -1).T, grid


def _fourier_squares(count: int) -> np.ndarray:
    """The squared wave number of each term that rfft2 gives."""
    waves = 2 * np.pi * np.fft.fftfreq(count, 1 / count)
    return waves[:, None] ** 2 + waves[: count // 2 + 1] ** 2


def _advance(series: np.ndarray, decay: np.ndarray, change: Change, end: float, steps: int) -> np.ndarray:
    """Integrate s' = change(s) - decay s by the classical Runge-Kutta method, with the decay factored out."""
    step = end / steps
    half = np.exp(-step / 2 * decay)
    for _ in range(steps):
        a = step * change(series)
        b = step * change(half * (series + a / 2))
        c = step * change(half * series + b / 2)
        d = step * change(half * (half * series + c))
        series = half * (half * (series + a / 6) + (b + c) / 3) + d / 6
    return series
