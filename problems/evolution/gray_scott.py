"""Gray and Scott's reaction on a periodic square: a spot grows into a ring. A Fourier series checks it."""

from pathlib import Path

import numpy as np
import sympy
from scipy.fft import irfft2, rfft2

import rbfpde as rp
from rbfpde import t, x, y

SPOT = sympy.exp(8 * (-sympy.cos(2 * sympy.pi * x) - 1.3 * sympy.cos(2 * sympy.pi * y) - 2.3))


def solved(end: float = 200, tol: float = 1e-3, workers: int | None = None) -> tuple[rp.Trajectory, rp.Field]:
    square = rp.Rectangle((0, 0), (1, 1))
    u, v = rp.Field("u", square), rp.Field("v", square)
    equations = [
        rp.Eq(u.diff(t), 2e-4 * rp.laplacian(u) - u * v**2 + 0.04 * (1 - u)),
        rp.Eq(v.diff(t), 1e-4 * rp.laplacian(v) + u * v**2 - 0.1 * v),
    ]
    problem = rp.Problem(square, equations, periodic=[("left", "right"), ("bottom", "top")])
    return problem.evolve({u: 1 - SPOT / 2, v: SPOT / 2}, np.linspace(0, end, 21), tol, workers=workers), v


def by_fourier(end: float = 200, count: int = 96, steps: int = 400) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, 2) and v there at the end, by Runge-Kutta steps with the diffusion factored out."""
    grid = np.meshgrid(*[(np.arange(count) + 0.5) / count] * 2, indexing="ij")
    waves, step = 2 * np.pi * np.fft.fftfreq(count, 1 / count), end / steps
    half = np.exp(
        -step / 2 * np.multiply.outer([2e-4, 1e-4], waves[:, None] ** 2 + waves[: count // 2 + 1] ** 2)
    )

    def change(series: np.ndarray) -> np.ndarray:
        u, v = irfft2(series)
        return step * rfft2([0.04 * (1 - u) - u * v**2, u * v**2 - 0.1 * v])

    spot = sympy.lambdify((x, y), SPOT)(*grid)
    series = rfft2([1 - spot / 2, spot / 2])
    for _ in range(steps):
        a = change(series)
        b = change(half * (series + a / 2))
        c = change(half * series + b / 2)
        series = half * (half * (series + a / 6) + (b + c) / 3) + change(half * (half * series + c)) / 6
    return np.reshape(grid, (2, -1)).T, irfft2(series[1]).ravel()


def main(end: float = 200, tol: float = 1e-3) -> float:
    (trajectory, v), (points, known) = solved(end, tol), by_fourier(end)
    error = float(np.linalg.norm(trajectory[-1](points, v) - known) / np.linalg.norm(known))
    print(f"v differs from the Fourier series by {error:.1e}; estimated {trajectory[-1].error_estimate:.1e}")
    Path("output").mkdir(exist_ok=True)
    trajectory.write("output/gray_scott.pvd")
    trajectory.animate(v, "output/gray_scott.gif")
    trajectory[-1].plot(v).figure.savefig("output/gray_scott.png", bbox_inches="tight")
    return error


if __name__ == "__main__":
    main()
