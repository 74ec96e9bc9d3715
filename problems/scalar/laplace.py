r"""
The paper's Laplace benchmark
=============================

This is the benchmark of the paper that rbfpde builds on (Bakas, Langousis, Nicolaou and Chatzichristofis,
2020):

.. math:: \nabla^2 u = 0 \text{ on the unit square}, \qquad u = \sin \pi x \text{ on top},

and :math:`u = 0` on the other sides. The exact solution is :math:`\sin \pi x \, \sinh \pi y / \sinh \pi`. It
is solved by the paper's own method, ``"annbn"``, and by the default one.

Both run again with a random source between 0 and 0.1. As in the paper, all errors are against the solution
without a source. The source's mean of 0.05 alone moves the true solution by 1.8e-3 on average, and
:math:`\nabla^2 u` by 0.05, so no method can do better than that.
"""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from sympy import pi, sin, sinh

import rbfpde as rp
from rbfpde import x, y

square = rp.Rectangle((0, 0), (1, 1))
u = rp.Field("u", square)
exact = sin(pi * x) * sinh(pi * y) / sinh(pi)
PAPER = {"annbn": 3.97e-4, "annbn, noisy": 2.5e-3}


def solve(source: Any, **settings: Any) -> rp.Solution:
    boundary = {"top": rp.Eq(u, sin(pi * x)), "*": rp.Eq(u, 0)}
    return rp.Problem(square, rp.Eq(rp.laplacian(u), source), boundary).solve(**settings)


def main() -> dict[str, dict[str, float]]:
    """The mean errors of u, u_xx and u_yy, and the mean of |u_xx + u_yy|, for each run."""
    random = np.random.default_rng(0)
    noise = rp.function(lambda points: random.uniform(0, 0.1, len(points)))
    solutions = {
        "annbn": solve(0, method="annbn", tol=1e-2),
        "annbn, noisy": solve(noise, method="annbn", tol=1e-2),
        "default": solve(0, tol=1e-10),
        "default, noisy": solve(noise, neighborhoods=16, order=8, tol=1e-2),
    }
    points = np.mgrid[0:1:51j, 0:1:51j].reshape(2, -1).T
    error = u - exact
    measures = {
        "u": error,
        "u_xx": error.diff(x, 2),
        "u_yy": error.diff(y, 2),
        "u_xx + u_yy": rp.laplacian(u),
    }
    results = {}
    print(f"{'mean error of':16}" + "".join(f"{name:>13}" for name in (*measures, "paper's u")))
    for run, solution in solutions.items():
        means = abs(solution(points, tuple(measures.values()))).mean(axis=0)
        results[run] = dict(zip(measures, means.tolist(), strict=True))
        print(
            f"{run:16}" + "".join(f"{value:13.2e}" for value in (*means, PAPER.get(run)) if value is not None)
        )

    output = Path("output")
    output.mkdir(exist_ok=True)
    solutions["default"].write(
        output / "laplace.vtu", {"u_xx": u.diff(x, 2), "u_yy": u.diff(y, 2), "error": error}
    )
    figure, axes = plt.subplots(2, 3, figsize=(13, 7), layout="constrained")
    panels = [("default", u, "u"), ("annbn", error, "error"), ("default", error, "error")]
    panels += [
        ("annbn, noisy", u.diff(x, 2), "u_xx"),
        ("annbn, noisy", error, "error"),
        ("default, noisy", error, "error"),
    ]
    for ax, (run, expression, name) in zip(axes.flat, panels, strict=True):
        solutions[run].plot(expression, ax, label=name).set_title(run)
    figure.savefig(output / "laplace.png", dpi=110)
    print(f"Wrote {output / 'laplace.vtu'} and {output / 'laplace.png'}")
    return results


if __name__ == "__main__":
    main()
