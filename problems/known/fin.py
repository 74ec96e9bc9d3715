"""The temperature of a straight fin, by separation of variables."""

import numpy as np
from scipy.optimize import brentq


def fin_temperature(
    points: np.ndarray, k: float, h: float, length: float, height: float, flux: float, air: float
) -> np.ndarray:
    """Values at points (n, 2). The flux enters at x = 0, the top is cooled, and the rest is insulated."""
    biot, (along, up) = h * height / k, points.T
    brackets = np.pi * np.arange(40)[:, None] + (0, np.pi / 2)
    roots = np.array([[brentq(lambda a: a * np.sin(a) - biot * np.cos(a), *ends)] for ends in brackets])
    rates, shares = roots / height, 4 * np.sin(roots) / (2 * roots + np.sin(2 * roots))
    decay = np.cosh(rates * (length - along)) / np.sinh(rates * length)
    return air + np.sum(flux / k * shares / rates * decay * np.cos(rates * up), axis=0)
