r"""
An airfoil from a file
======================

Air flows without friction past a symmetric Joukowski airfoil. The stream function obeys
:math:`\nabla^2 \psi = 0` and is zero on the airfoil. Conformal mapping gives it in closed form, which
supplies both its values on the far boundary and the check.

The outline is read from a file of 160 points, which the script first writes. It stands for your own file of
coordinates.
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


def write_outline(path: str) -> None:
    circle = CENTER + RADIUS * np.exp(2j * np.pi * np.arange(160) / 160)
    outline = circle + 1 / circle
    np.savetxt(path, np.c_[outline.real, outline.imag], header="Joukowski airfoil", comments="")


def main() -> float:
    Path("output").mkdir(exist_ok=True)
    write_outline("output/airfoil.dat")
    air = rp.Rectangle((-5, -3), (5, 3), name="far") - rp.read_domain("output/airfoil.dat")
    psi, exact = rp.Field("psi", air), rp.function(stream_function)
    boundary = {"far": rp.Eq(psi, exact), "boundary": rp.Eq(psi, 0)}
    solution = rp.Problem(air, rp.Eq(rp.laplacian(psi), 0), boundary).solve(tol=1e-4)

    value, known = solution((0, 1), (psi, exact))
    print(f"psi(0, 1) = {value:.4f}; round the smooth airfoil {known:.4f}")

    speed = sympy.sqrt(psi.diff(x) ** 2 + psi.diff(y) ** 2)
    solution.write("output/airfoil.vtu", {"velocity": rp.curl(psi)})
    solution.plot(speed, label="speed", streamlines=rp.curl(psi)).figure.savefig(
        "output/airfoil.png", bbox_inches="tight"
    )
    return float(value - known)


if __name__ == "__main__":
    main()
