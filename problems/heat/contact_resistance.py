"""A heated core in a loose sheath. The temperature drops across the contact between them."""

from pathlib import Path

import numpy as np

import rbfpde as rp
from rbfpde import Eq, side


def main() -> float:
    core = rp.Disk((0, 0), 1)
    cable = rp.Regions({"core": core, "sheath": rp.Disk((0, 0), 2) - core})
    T = rp.Field("T", cable)
    heating = Eq(-rp.laplacian(T), cable.piecewise({"core": 1, "sheath": 0}))
    contact = Eq(side(-rp.dn(T), "core"), 4 * (side(T, "core") - side(T, "sheath")))
    solution = rp.Problem(cable, heating, {"*": Eq(T, 0)}, interfaces={("core", "sheath"): contact}).solve()

    temperature = float(solution((0, 0)))
    print(f"T(0, 0) = {temperature:.8f}; exact {3 / 8 + np.log(2) / 2:.8f}")
    Path("output").mkdir(exist_ok=True)
    solution.write("output/contact_resistance.vtu")
    solution.plot().figure.savefig("output/contact_resistance.png", bbox_inches="tight")
    return temperature


if __name__ == "__main__":
    main()
