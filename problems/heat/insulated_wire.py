r"""
A wire in its insulation
========================

A wire of radius 2 makes heat, which flows out through insulation of radius 3. In both materials

.. math:: \nabla \cdot (k \nabla T) + q = 0.

The wire has :math:`k = 101` and :math:`q = 5`, and the insulation :math:`k = 11` and :math:`q = 0`. The
surface loses heat as :math:`-k \, \partial_n T = 7 T`. The temperature and the heat flow are continuous
between the materials without your saying so. The exact answer follows from integrating along the radius.
"""

from pathlib import Path

import rbfpde as rp


def main() -> float:
    core = rp.Disk((0, 0), 2)
    wire = rp.Regions({"wire": core, "insulation": rp.Disk((0, 0), 3, name="surface") - core})
    k = wire.piecewise({"wire": 101, "insulation": 11})
    heating = wire.piecewise({"wire": 5, "insulation": 0})
    T = rp.Field("T", wire)
    equation = rp.Eq(rp.div(k * rp.grad(T)) + heating, 0)
    solution = rp.Problem(wire, equation, {"surface": rp.Eq(k * rp.dn(T) + 7 * T, 0)}).solve(tol=1e-9)

    temperature = float(solution((0, 0)))
    print(f"T(0, 0) = {temperature:.11f}; exact 0.89430007042")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/insulated_wire.vtu", {"flux": -k * rp.grad(T)})
    solution.plot(label="temperature").figure.savefig("output/insulated_wire.png", bbox_inches="tight")
    return temperature


if __name__ == "__main__":
    main()
