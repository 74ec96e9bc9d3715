r"""
A sharp peak
============

The source of Poisson's equation on the unit square is chosen so that the solution is a narrow peak,

.. math:: u = e^{-1000 \, ((x - 0.5)^2 + (y - 0.5)^2)},

whose values are also given on the boundary. The solver has to find the peak and refine there. The problem is
from Mitchell's collection of tests for adaptive refinement at NIST. The true error is printed beside the
estimated one.
"""

from pathlib import Path

from sympy import exp

import rbfpde as rp
from rbfpde import x, y


def main() -> float:
    square = rp.Rectangle((0, 0), (1, 1))
    u, exact = rp.Field("u", square), exp(-1000 * ((x - 0.5) ** 2 + (y - 0.5) ** 2))
    solution = rp.Problem(square, rp.Eq(rp.laplacian(u), rp.laplacian(exact)), {"*": rp.Eq(u, exact)}).solve()

    error = float(solution.integrate((u - exact) ** 2) / solution.integrate(exact**2)) ** 0.5
    print(f"relative RMS error {error:.1e}; estimated {solution.error_estimate:.1e}")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/peak.vtu")
    solution.plot().figure.savefig("output/peak.png", bbox_inches="tight")
    return error


if __name__ == "__main__":
    main()
