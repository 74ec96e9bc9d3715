r"""
Conductivity from a table
=========================

A steel rod of radius 10 mm makes :math:`q = 10^9` W/m³ of heat, and its surface is held at 20 °C. Its
conductivity falls with the temperature, as a table of four values gives it. That makes the equation
nonlinear:

.. math:: -\nabla \cdot (k(T) \nabla T) = q.

Kirchhoff's transformation gives the exact answer: the integral of :math:`k` over the temperature, from the
surface to the centre, is :math:`q R^2 / 4`.
"""

from pathlib import Path

import rbfpde as rp


def main() -> float:
    section = rp.Disk((0, 0), 0.01)
    T = rp.Field("T", section)
    k = rp.table([20, 200, 400, 800], [54, 47, 41, 27])  # temperatures, and the conductivity at each
    equation = rp.Eq(-rp.div(k(T) * rp.grad(T)), 1e9)
    solution = rp.Problem(section, equation, {"*": rp.Eq(T, 20)}).solve(tol=1e-5)

    # The integral of k from the surface to the centre is 25,000, of which 17,890 lies below 400 degrees.
    temperature, exact = float(solution((0, 0))), 400 + (41 - (41**2 - 0.07 * 7110) ** 0.5) / 0.035
    print(f"T(0, 0) = {temperature:.4f}; exact {exact:.4f}")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/measured_conductivity.vtu", {"k": k(T)})
    solution.plot(label="temperature in °C").figure.savefig(
        "output/measured_conductivity.png", bbox_inches="tight"
    )
    return temperature


if __name__ == "__main__":
    main()
