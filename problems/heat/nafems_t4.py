r"""
A plate cooled by convection
============================

A plate of 0.6 m by 1 m is held at 100 °C along its bottom edge and insulated on the left. Its other two edges
lose heat to air at 0 °C. The temperature obeys

.. math:: \nabla \cdot (k \nabla T) = 0, \qquad -k \, \partial_n T = h T \text{ on the cooled edges},

with :math:`k = 52` W/(m K) and :math:`h = 750` W/(m² K). This is the NAFEMS benchmark T4. The known
temperature at (0.6, 0.2) comes from a Fourier series.
"""

from pathlib import Path

import rbfpde as rp


def main() -> float:
    plate = rp.Rectangle((0, 0), (0.6, 1))
    T, k = rp.Field("T", plate), 52
    boundary = {
        "bottom": rp.Eq(T, 100),
        "left": rp.Eq(rp.dn(T), 0),
        ("right", "top"): rp.Eq(-k * rp.dn(T), 750 * T),
    }
    solution = rp.Problem(plate, rp.Eq(rp.div(k * rp.grad(T)), 0), boundary).solve(tol=1e-8)

    temperature = float(solution((0.6, 0.2)))
    print(f"T(0.6, 0.2) = {temperature:.7f}; by series 18.2537565")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/nafems_t4.vtu", {"flux": -k * rp.grad(T)})
    solution.plot(label="temperature in °C").figure.savefig("output/nafems_t4.png", bbox_inches="tight")
    return temperature


if __name__ == "__main__":
    main()
