"""A mixture separates by Cahn and Hilliard's equation on a periodic square. A Fourier series checks it."""

from pathlib import Path

import numpy as np
import sympy
from scipy.fft import irfft2, rfft2
from sympy import cos, pi, sin

import rbfpde as rp
from rbfpde import t, x, y

START = 0.63 + 0.06 * cos(2 * pi * x) * cos(2 * pi * y) + 0.04 * sin(2 * pi * (x + 2 * y))


def solved(
    end: float = 4e-4, tol: float = 1e-3, workers: int | None = None
) -> tuple[rp.Trajectory, rp.Field]:
    square = rp.Rectangle((0, 0), (1, 1))
    c, m = rp.Field("c", square), rp.Field("m", square)
    equations = [
        rp.Eq(c.diff(t), rp.laplacian(m)),
        rp.Eq(m, 200 * c * (1 - c) * (1 - 2 * c) - 0.1 * rp.laplacian(c)),
    ]
    problem = rp.Problem(square, equations, periodic=[("left", "right"), ("bottom", "top")])
    return problem.evolve({c: START}, np.linspace(0, end, 21), tol, workers=workers), c


def by_fourier(end: float = 4e-4, count: int = 64, steps: int = 4000) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, 2) and c there at the end, by Runge-Kutta steps with the fourth-order term factored out."""
    grid = np.meshgrid(*[(np.arange(count) + 0.5) / count] * 2, indexing="ij")
    waves, step = 2 * np.pi * np.fft.fftfreq(count, 1 / count), end / steps
    squares = waves[:, None] ** 2 + waves[: count // 2 + 1] ** 2
    half = np.exp(-step / 2 * 0.1 * squares**2)

    def change(series: np.ndarray) -> np.ndarray:
        c = irfft2(series)
        return -step * squares * rfft2(200 * c * (1 - c) * (1 - 2 * c))

    series = rfft2(sympy.lambdify((x, y), START)(*grid))
    for _ in range(steps):
        a = change(series)
        b = change(half * (series + a / 2))
        c = change(half * series + b / 2)
        series = half * (half * (series + a / 6) + (b + c) / 3) + change(half * (half * series + c)) / 6
    return np.reshape(grid, (2, -1)).T, irfft2(series).ravel()


def main(end: float = 4e-4, tol: float = 1e-3) -> float:
    (trajectory, c), (points, known) = solved(end, tol), by_fourier(end)
    error = float(np.linalg.norm(trajectory[-1](points, c) - known) / np.linalg.norm(known))
    print(f"c differs from the Fourier series by {error:.1e}; estimated {trajectory[-1].error_estimate:.1e}")
    Path("output").mkdir(exist_ok=True)
    trajectory.write("output/cahn_hilliard.pvd")
    trajectory.animate(c, "output/cahn_hilliard.gif")
    trajectory[-1].plot(c).figure.savefig("output/cahn_hilliard.png", bbox_inches="tight")
    return error


if __name__ == "__main__":
    main()
