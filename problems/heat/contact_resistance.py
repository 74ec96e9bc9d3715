r"""
Contact resistance
==================

A heated core of radius 1 sits in a loose sheath of radius 2, so the temperature drops across the contact.
Both have unit conductivity: :math:`-\nabla^2 T = 1` in the core and :math:`\nabla^2 T = 0` in the sheath,
whose surface is at :math:`T = 0`. The heat that crosses the contact is proportional to the drop,

.. math:: -\partial_n T = 4 \, (T_\text{core} - T_\text{sheath}).

Integrating along the radius gives :math:`T = 3/8 + (\ln 2) / 2` at the centre.
"""

from pathlib import Path

import numpy as np

import rbfpde as rp
from rbfpde import Eq, side


def main() -> float:
    core = rp.Disk((0, 0), 1)
    cable = rp.Regions({"core": core, "sheath": rp.Disk((0, 0), 2) - core})
    T = rp.Field("T", cable)
    heating = Eq(-rp.laplacian(T), cable.piecewise({"core": 1, "sheath": 0}))
    # side picks the value, or the outward normal, of one of the two regions.
    contact = Eq(side(-rp.dn(T), "core"), 4 * (side(T, "core") - side(T, "sheath")))
    solution = rp.Problem(cable, heating, {"*": Eq(T, 0)}, interfaces={("core", "sheath"): contact}).solve()

    temperature = float(solution((0, 0)))
    print(f"T(0, 0) = {temperature:.8f}; exact {3 / 8 + np.log(2) / 2:.8f}")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/contact_resistance.vtu")
    solution.plot(label="temperature").figure.savefig("output/contact_resistance.png", bbox_inches="tight")
    return temperature


if __name__ == "__main__":
    main()
