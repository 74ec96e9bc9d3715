r"""
A clamped plate
===============

A thin square plate is clamped on all sides and carries a uniform load. With unit load and stiffness,
Kirchhoff's plate theory gives an equation of fourth order for the deflection,

.. math:: \nabla^4 w = 1, \qquad w = \partial_n w = 0 \text{ on the edges}.

It is written as it stands, with a list of two conditions on the boundary. The known deflection of the centre
is that of the classical series solution.
"""

from pathlib import Path

import rbfpde as rp


def main() -> float:
    square = rp.Rectangle((0, 0), (1, 1))
    w = rp.Field("w", square)
    equation = rp.Eq(rp.laplacian(rp.laplacian(w)), 1)
    solution = rp.Problem(square, equation, {"*": [rp.Eq(w, 0), rp.Eq(rp.dn(w), 0)]}).solve(tol=1e-7)

    deflection = float(solution((0.5, 0.5)))
    print(f"w(0.5, 0.5) = {deflection:.10f}; known 0.00126532")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/clamped_plate.vtu")
    solution.plot(label="deflection").figure.savefig("output/clamped_plate.png", bbox_inches="tight")
    return deflection


if __name__ == "__main__":
    main()
