r"""
A block cooled by a flow
========================

A solid block on the floor of a channel makes one unit of heat, and a laminar flow carries it away. The
velocity :math:`w` and the pressure :math:`p` exist only in the fluid, where they obey the Navier-Stokes
equations. The temperature exists in both regions:

.. math:: w \cdot \nabla T = \nabla \cdot (k \nabla T) + q,

with no flow in the block and no source in the fluid. The fluid enters at :math:`T = 0`, and the walls are
insulated. The check is the balance of energy: all of the block's heat must leave through the channel's ends.
"""

from pathlib import Path

import rbfpde as rp
from rbfpde import Eq, div, dn, grad, laplacian, y


def main(tol: float = 1e-3) -> float:
    block = rp.Rectangle((1, 0), (2, 0.4))
    channel = rp.Polygon([(0, 0), (5, 0), (5, 1), (0, 1)], ["floor", "outlet", "roof", "inlet"])
    duct = rp.Regions({"fluid": channel - block, "block": block})
    w, p = rp.VectorField("w", duct, on="fluid"), rp.Field("p", duct, on="fluid")
    T, n, viscosity = rp.Field("T", duct), rp.normal(duct), 0.05
    k, heating = duct.piecewise({"fluid": 0.05, "block": 1}), duct.piecewise({"fluid": 0, "block": 2.5})
    equations = [
        Eq(grad(w) * w + grad(p), viscosity * laplacian(w)),
        Eq(div(w), 0),
        Eq(duct.piecewise({"fluid": w.dot(grad(T)), "block": 0}), div(k * grad(T)) + heating),
    ]
    boundary = {
        "inlet": [Eq(w, (6 * y * (1 - y), 0)), Eq(T, 0)],
        "outlet": [Eq(viscosity * dn(w) - p * n, 0), Eq(dn(T), 0)],
        "*": [Eq(w, 0), Eq(dn(T), 0)],
    }
    solution = rp.Problem(duct, equations, boundary, interfaces={("fluid", "block"): Eq(w, 0)}).solve(tol)

    removed = float(solution.integrate(T * w.dot(n) - k * dn(T), on=("inlet", "outlet")))
    print(f"the flow removes {removed:.7f} of heat; the block makes 1")
    print(f"the block's mean temperature is {solution.value(rp.mean(T, on='block')):.4f}")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/cooled_block.vtu")
    solution.plot(T, label="temperature").figure.savefig("output/cooled_block.png", bbox_inches="tight")
    return removed


if __name__ == "__main__":
    main()
