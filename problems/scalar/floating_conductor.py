r"""
A floating conductor
====================

A wire with a unit charge runs off centre inside an earthed pipe. In the gap, the potential obeys
:math:`\nabla^2 V = 0`. On the wire it is a constant :math:`V_0` that is not known beforehand. One more
equation, for the charge, settles it:

.. math:: \int_\text{wire} \partial_n V \, ds = 1.

The exact value follows from the capacitance of two eccentric cylinders.
"""

from pathlib import Path

import numpy as np

import rbfpde as rp


def main() -> float:
    gap = rp.Disk((0, 0), 2, name="pipe") - rp.Disk((0.8, 0), 0.5, name="wire")
    V, V0 = rp.Field("V", gap), rp.Unknown("V0")
    equations = [rp.Eq(rp.laplacian(V), 0), rp.Eq(rp.integral(rp.dn(V), on="wire"), 1)]
    solution = rp.Problem(gap, equations, {"wire": rp.Eq(V, V0), "pipe": rp.Eq(V, 0)}).solve()

    potential, exact = float(solution.value(V0)), np.arccosh((2**2 + 0.5**2 - 0.8**2) / 2) / (2 * np.pi)
    print(f"the wire's potential is {potential:.8f}; exact {exact:.8f}")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/floating_conductor.vtu", {"E": -rp.grad(V)})
    solution.plot(label="potential").figure.savefig("output/floating_conductor.png", bbox_inches="tight")
    return potential


if __name__ == "__main__":
    main()
