r"""
Cook's membrane
===============

A tapered panel is clamped on the left, and sheared on the right by a total force of 1. It is in plane stress,
with :math:`E = 1` and :math:`\nu = 1/3`, and obeys :math:`\nabla \cdot \sigma(w) = 0` for the displacement
:math:`w`.

This is a standard test of finite elements, because it mixes bending with shear and the stress is singular at
the upper clamped corner. The known value is the published deflection of the middle of the loaded edge.
"""

from pathlib import Path

import rbfpde as rp
from rbfpde.mechanics import stress, von_mises


def main() -> float:
    # Each name belongs to the edge that starts at the corner in the same position.
    panel = rp.Polygon([(0, 0), (48, 44), (48, 60), (0, 44)], names=["free", "loaded", "free", "clamped"])
    w = rp.VectorField("w", panel)
    sigma = stress(w, young=1, poisson=1 / 3, plane="stress")
    traction = sigma * rp.normal(panel)
    boundary = {"clamped": rp.Eq(w, 0), "loaded": rp.Eq(traction, (0, 1 / 16)), "free": rp.Eq(traction, 0)}
    solution = rp.Problem(panel, rp.Eq(rp.div(sigma), 0), boundary).solve()

    deflection = float(solution((48, 52), w[1]))
    print(f"w_y(48, 52) = {deflection:.4f}; known 23.97")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/cooks_membrane.vtu", {"stress": sigma, "von_mises": von_mises(sigma)})
    solution.plot(label="displacement").figure.savefig("output/cooks_membrane.png", bbox_inches="tight")
    return deflection


if __name__ == "__main__":
    main()
