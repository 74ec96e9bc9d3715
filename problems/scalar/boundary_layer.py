r"""
Boundary layers
===============

A flow carries a substance against the right and top walls of a square, where it forms layers of width
:math:`\varepsilon = 0.01`:

.. math:: -\varepsilon \nabla^2 u + 2 \, \partial_x u + \partial_y u = f.

The source :math:`f` and the boundary values come from a chosen exact solution. You add no stabilising term.
The problem is from Mitchell's collection of tests for adaptive refinement at NIST. The true error is printed
beside the estimated one.
"""

from pathlib import Path

from sympy import Expr, cos, exp, pi

import rbfpde as rp
from rbfpde import x, y


def main(width: float = 0.01) -> float:
    def operator(v: Expr) -> Expr:
        return -width * rp.laplacian(v) + 2 * v.diff(x) + v.diff(y)

    square = rp.Rectangle((-1, -1), (1, 1))
    u = rp.Field("u", square)
    exact = (1 - exp((x - 1) / width)) * (1 - exp((y - 1) / width)) * cos(pi * (x + y))
    solution = rp.Problem(square, rp.Eq(operator(u), operator(exact)), {"*": rp.Eq(u, exact)}).solve()

    error = float(solution.integrate((u - exact) ** 2) / solution.integrate(exact**2)) ** 0.5
    print(f"relative RMS error {error:.1e}; estimated {solution.error_estimate:.1e}")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/boundary_layer.vtu")
    solution.plot().figure.savefig("output/boundary_layer.png", bbox_inches="tight")
    return error


if __name__ == "__main__":
    main()
