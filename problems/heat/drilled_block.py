r"""
A drilled block
===============

The bore of a steel block is held at 200 °C. The two ends lose heat to air at 20 °C, more so towards the top,
and the other faces are insulated:

.. math:: \nabla^2 T = 0, \qquad -k \, \partial_n T = h \, (1 + z) (T - 20) \text{ on the ends}.

There is no closed form, so the check is the balance of energy. The heat that enters through the bore must
leave through the ends.
"""

from pathlib import Path

import rbfpde as rp


def main() -> float:
    bore = rp.Cylinder((1, 0.5, -1), (1, 0.5, 2), 0.25, name="bore")
    block = rp.Box((0, 0, 0), (2, 1, 1)) - bore
    T, k, h = rp.Field("T", block), 50, 100
    loss = h * (1 + rp.z) * (T - 20)
    boundary = {"bore": rp.Eq(T, 200), ("left", "right"): rp.Eq(-k * rp.dn(T), loss), "*": rp.Eq(rp.dn(T), 0)}
    solution = rp.Problem(block, rp.Eq(rp.laplacian(T), 0), boundary).solve()

    gained, lost = solution.integrate(k * rp.dn(T), on="bore"), solution.integrate(loss, on=("left", "right"))
    print(f"heat in through the bore {gained:.0f} W; out through the ends {lost:.0f} W")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/drilled_block.vtu", {"flux": -k * rp.grad(T)})
    solution.plot(label="temperature in °C").figure.savefig("output/drilled_block.png", bbox_inches="tight")
    return float(gained / lost)


if __name__ == "__main__":
    main()
