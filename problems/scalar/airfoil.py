"""Potential flow past a symmetric Joukowski airfoil whose outline is read from a file.

The stream function is known in closed form, which also gives its value on the far boundary.
"""

from pathlib import Path

import numpy as np
import sympy

import rbfpde as rp
from rbfpde import x, y

CENTER, RADIUS = -0.15, 1.15


def stream_function(points: np.ndarray) -> np.ndarray:
    z = points @ [1, 1j]
    arm = (z + np.sqrt(z - 2) * np.sqrt(z + 2)) / 2 - CENTER
    return (arm + RADIUS**2 / arm).imag


def main() -> float:
    Path("output").mkdir(exist_ok=True)
    circle = CENTER + RADIUS * np.exp(2j * np.pi * np.arange(160) / 160)
    outline = circle + 1 / circle
    np.savetxt(
        "output/airfoil.dat", np.c_[outline.real, outline.imag], header="Joukowski airfoil", comments=""
    )

    air = rp.Rectangle((-5, -3), (5, 3), name="far") - rp.read_domain("output/airfoil.dat")
    psi, exact = rp.Field("psi", air), rp.function(stream_function)
    boundary = {"far": rp.Eq(psi, exact), "boundary": rp.Eq(psi, 0)}
    solution = rp.Problem(air, rp.Eq(rp.laplacian(psi), 0), boundary).solve(tol=1e-4)

    value, known = solution((0, 1), (psi, exact))
    print(f"psi(0, 1) = {value:.4f}; round the smooth airfoil {known:.4f}")
    speed = sympy.sqrt(psi.diff(x) ** 2 + psi.diff(y) ** 2)
    Path("output").mkdir(exist_ok=True)
    solution.write("output/airfoil.vtu", {"velocity": rp.curl(psi)})
    solution.plot(speed).figure.savefig("output/airfoil.png", bbox_inches="tight")
    return float(value - known)


if __name__ == "__main__":
    main()
