"""Turing spots grow from one small bump in Schnakenberg's model, checked against a cosine series."""

from pathlib import Path

import numpy as np
import sympy
from scipy.fft import dctn, idctn

import rbfpde as rp

A, B, PACE, SPREAD, END = 0.1, 0.9, 700, 20, 0.06


def by_cosines(count: int = 48, steps: int = 4000) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, 2) and u there at the end, by turns of exact diffusion and midpoint steps of reaction."""
    line, squares = (np.arange(count) + 0.5) / count, (np.pi * np.arange(count)) ** 2
    x, y = np.meshgrid(line, line, indexing="ij")
    step = END / steps
    damping = np.exp(-step / 2 * np.multiply.outer([1, SPREAD], np.add.outer(squares, squares)))

    def diffused(both: np.ndarray) -> np.ndarray:
        return idctn(damping * dctn(both, axes=(1, 2)), axes=(1, 2))

    def change(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return step * PACE * np.array([A - u + u**2 * v, B - u**2 * v])

    both = np.array([1 + 0.2 * np.exp(-80 * ((x - 0.35) ** 2 + (y - 0.45) ** 2)), np.full(x.shape, B)])
    for _ in range(steps):
        both = diffused(both)
        both = diffused(both + change(*(both + change(*both) / 2)))
    return np.column_stack([x.ravel(), y.ravel()]), both[0].ravel()


def main() -> float:
    square = rp.Rectangle((0, 0), (1, 1))
    u, v = rp.Field("u", square), rp.Field("v", square)
    equations = [
        rp.Eq(u.diff(rp.t), rp.laplacian(u) + PACE * (A - u + u**2 * v)),
        rp.Eq(v.diff(rp.t), SPREAD * rp.laplacian(v) + PACE * (B - u**2 * v)),
    ]
    problem = rp.Problem(square, equations, {"*": [rp.Eq(rp.dn(u), 0), rp.Eq(rp.dn(v), 0)]})
    bump = 0.2 * sympy.exp(-80 * ((rp.x - 0.35) ** 2 + (rp.y - 0.45) ** 2))
    trajectory = problem.evolve({u: 1 + bump, v: B}, np.linspace(0, END, 11), tol=1e-2)

    points, known = by_cosines()
    error = float(np.linalg.norm(trajectory[-1](points, u) - known) / np.linalg.norm(known))
    print(f"u differs from the cosine series by {error:.1e}; estimated {trajectory[-1].error_estimate:.1e}")
    Path("output").mkdir(exist_ok=True)
    trajectory.write("output/reaction_diffusion.pvd")
    trajectory[-1].plot(u).figure.savefig("output/reaction_diffusion.png", bbox_inches="tight")
    return error


if __name__ == "__main__":
    main()
