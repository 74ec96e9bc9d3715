r"""
Convergence of each kernel
==========================

This is the counterpart of a mesh convergence study. Poisson's equation :math:`\nabla^2 u = f` is solved on a
square with a hole, for a manufactured solution. The order is fixed at 8, and the number of neighborhoods, the
solver's cells, is doubled again and again.

For every kernel, the RMS error should fall as the neighborhoods' width to a power of 8 to 9. In everyday use
you give none of these settings, and ``tol`` chooses them.
"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sympy import cos, exp, pi, sin

import rbfpde as rp
from rbfpde import x, y

NAMES = (
    "gaussian",
    "multiquadric",
    "inverse_multiquadric",
    "integrated_gaussian",
    "integrated_multiquadric",
    "polyharmonic",
)


def main(order: int = 8, counts: tuple[int, ...] = (16, 32, 64, 128, 256)) -> dict[str, float]:
    """The rate at which each kernel's RMS error falls with the neighborhoods' width."""
    plate = rp.Rectangle((-1, -1), (1, 1)) - rp.Disk((0, 0), 0.4, name="hole")
    u, exact = rp.Field("u", plate), sin(2 * pi * x) * cos(pi * y) + exp(x * y)
    boundary = {"hole": rp.Eq(rp.dn(u), rp.dn(exact)), "*": rp.Eq(u, exact)}
    problem = rp.Problem(plate, rp.Eq(rp.laplacian(u), rp.laplacian(exact)), boundary)
    kernels = {name: rp.Kernel(name) for name in NAMES} | {
        "polynomials alone": rp.Kernel("gaussian", tail=order)
    }
    points = np.random.default_rng(0).uniform(-1, 1, (10_000, 2))

    figure, ax = plt.subplots(layout="constrained")
    rates = {}
    for name, kernel in kernels.items():
        # The coarse runs miss the default tol on purpose, so their warnings are not wanted.
        with warnings.catch_warnings(category=rp.AccuracyWarning, action="ignore"):
            solutions = [problem.solve(kernel=kernel, neighborhoods=count, order=order) for count in counts]
        errors = [np.sqrt(np.nanmean(solution(points, u - exact) ** 2)) for solution in solutions]
        rates[name] = float(-2 * np.polyfit(np.log(counts), np.log(errors), 1)[0])
        print(
            f"{name:24}",
            *(f"{error:.1e}" for error in errors),
            f" rate {rates[name]:.1f}; theory {order} to {order + 1}",
        )
        ax.loglog(counts, errors, "o-", label=name)
    ax.set(xlabel="neighborhoods", ylabel="RMS error", title=f"The plate with a hole at order {order}")
    ax.set_xticks(counts, map(str, counts))
    ax.set_xticks([], minor=True)
    ax.legend()

    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/kernel_convergence.png")
    solutions[-1].write("output/kernel_convergence.vtu", {"error": u - exact})
    return rates


if __name__ == "__main__":
    main()
