"""Poisson's equation on a square with a round hole, against a manufactured solution."""

from pathlib import Path

import numpy as np
from sympy import cos, exp, pi, sin

import rbfpde as rp
from rbfpde import x, y


def main(kernel: str = "gaussian") -> float:
    plate = rp.Rectangle((-1, -1), (1, 1)) - rp.Disk((0, 0), 0.4, name="hole")
    u = rp.Field("u", plate)
    exact = sin(2 * pi * x) * cos(pi * y) + exp(x * y)
    boundary = {"hole": rp.Eq(rp.dn(u), rp.dn(exact)), "*": rp.Eq(u, exact)}
    solution = rp.Problem(plate, rp.Eq(rp.laplacian(u), rp.laplacian(exact)), boundary).solve(
        tol=1e-9, kernel=kernel
    )

    points = np.random.default_rng(0).uniform(-1, 1, (20_000, 2))
    error = float(np.nanmax(abs(solution(points, u - exact))))
    print(f"max error {error:.1e}; estimated RMS error {solution.error_estimate:.1e}")
    Path("output").mkdir(exist_ok=True)
    solution.write("output/plate_with_hole.vtu", {"error": u - exact})
    solution.plot().figure.savefig("output/plate_with_hole.png", bbox_inches="tight")
    return error


if __name__ == "__main__":
    main()
