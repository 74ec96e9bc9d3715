r"""
A slender cantilever
====================

A beam 20 times as long as it is deep is clamped on the left, and carries a shear load of 1 at its tip. It is
in plane stress, with :math:`E = 1` and :math:`\nu = 0.3`. The stress of the displacement :math:`w` is in
equilibrium,

.. math:: \nabla \cdot \sigma(w) = 0,

and the top and bottom are free. Beam theory gives the tip deflection :math:`P L^3 / (3 E I) = 32000`. It
leaves out shear, so the elastic answer is slightly larger.
"""

from pathlib import Path

import rbfpde as rp
from rbfpde.mechanics import stress, von_mises


def main(tol: float = 1e-6) -> float:
    beam = rp.Rectangle((0, -0.5), (20, 0.5))
    w = rp.VectorField("w", beam)
    sigma = stress(w, young=1, poisson=0.3, plane="stress")
    traction = sigma * rp.normal(beam)
    boundary = {"left": rp.Eq(w, 0), "right": rp.Eq(traction, (0, 1)), "*": rp.Eq(traction, 0)}
    solution = rp.Problem(beam, rp.Eq(rp.div(sigma), 0), boundary).solve(tol=tol)

    deflection = float(solution((20, 0), w[1]))
    print(f"tip deflection {deflection:.1f}; beam theory, which leaves out shear, 32000")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/cantilever.vtu", {"stress": sigma, "von_mises": von_mises(sigma)})
    solution.plot(sigma[0, 0], label="bending stress", cmap="RdBu_r").figure.savefig(
        "output/cantilever.png", bbox_inches="tight"
    )
    return deflection


if __name__ == "__main__":
    main()
