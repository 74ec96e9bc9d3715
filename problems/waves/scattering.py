r"""
Scattering by a disk
====================

A plane wave :math:`e^{i k x}` with :math:`k = 6` meets a unit disk on which the total wave vanishes. The
scattered wave is complex, and obeys Helmholtz's equation:

.. math:: \nabla^2 u + k^2 u = 0, \qquad u = -e^{i k x} \text{ on the disk}.

A perfectly matched layer along the edges of the box absorbs it, and so stands for open space. The exact
answer is a series of Hankel functions.
"""

from pathlib import Path

import numpy as np
import sympy
from scipy.special import hankel1, jv

import rbfpde as rp

K = 6


def hankel_series(points: np.ndarray) -> np.ndarray:
    """The scattered wave at points (n, 2)."""
    n = np.arange(-40, 41)[:, None]
    radius, angle = np.hypot(*points.T), np.arctan2(points[:, 1], points[:, 0])
    return -np.sum(1j**n * jv(n, K) / hankel1(n, K) * hankel1(n, K * radius) * np.exp(1j * n * angle), axis=0)


def main() -> float:
    space = rp.Rectangle((-4, -4), (4, 4)) - rp.Disk((0, 0), 1, name="disk")
    u, incident = rp.Field("u", space), sympy.exp(sympy.I * K * rp.x)
    # Beyond |x| = 3 or |y| = 3 the coordinate is stretched into the complex plane, where waves decay.
    sx, sy = (1 + 4 * sympy.I * sympy.Max(abs(c) - 3, 0) ** 2 for c in (rp.x, rp.y))
    helmholtz = rp.Eq(rp.div(sympy.diag(sy / sx, sx / sy) * rp.grad(u)) + K**2 * sx * sy * u, 0)
    solution = rp.Problem(space, helmholtz, {"disk": rp.Eq(u, -incident), "*": rp.Eq(u, 0)}).solve(tol=1e-5)

    points = np.random.default_rng(0).uniform(-3, 3, (4000, 2))
    points = points[space.contains(points)]
    error = float(abs(solution(points) - hankel_series(points)).max())
    print(f"u(-2, 0) = {solution((-2, 0)):.6f}; known {hankel_series(np.array([[-2, 0]]))[0]:.6f}")
    print(f"largest error inside the layer's frame: {error:.1e}")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/scattering.vtu", {"total": u + incident})
    axes = solution.plot(
        sympy.re(u) + sympy.cos(K * rp.x), label="real part of the total wave", cmap="RdBu_r"
    )
    axes.set(xlim=(-3, 3), ylim=(-3, 3))
    axes.figure.savefig("output/scattering.png", bbox_inches="tight")
    return error


if __name__ == "__main__":
    main()
