r"""
A tie bar with a hole
=====================

A flat steel bar with a hole is clamped at one end and pulled by 2400 N at the other. It is solved in 3D, as
:math:`\nabla \cdot \sigma(w) = 0` for the displacement :math:`w`, in millimetres and megapascals.

The goal is the largest von Mises stress on the hole. The search is kept to the hole because the stress along
the edge of a rigid clamp is unbounded. Heywood's handbook formula is for a thin strip, and the stress in the
middle of a real bar is a little higher. The clamp's force and moment must balance the load.
"""

from pathlib import Path

import sympy

import rbfpde as rp
from rbfpde.mechanics import stress, von_mises

LENGTH, WIDTH, THICKNESS, DIAMETER, LOAD = 80, 20, 2, 8, 2400


def handbook_peak() -> float:
    """Heywood's stress concentration factor for a thin strip, times the stress in the net section."""
    return (2 + (1 - DIAMETER / WIDTH) ** 3) * LOAD / ((WIDTH - DIAMETER) * THICKNESS)


def main() -> dict[str, float]:
    hole = rp.Disk((LENGTH / 2, WIDTH / 2), DIAMETER / 2, name="hole")
    bar = rp.Extrusion(rp.Rectangle((0, 0), (LENGTH, WIDTH)) - hole, 0, THICKNESS)
    w = rp.VectorField("w", bar)
    sigma = stress(w, young=210_000, poisson=0.3)
    traction, pull = sigma * rp.normal(bar), (LOAD / (WIDTH * THICKNESS), 0, 0)
    boundary = {"left": rp.Eq(w, 0), "right": rp.Eq(traction, pull), "*": rp.Eq(traction, 0)}
    peak = rp.maximum(von_mises(sigma), on="hole")
    solution = rp.Problem(bar, rp.Eq(rp.div(sigma), 0), boundary).solve(tol=2e-2, goals={"peak": peak})

    found = solution.goals["peak"]
    force = solution.integrate(traction, "left")
    moment = solution.integrate(sympy.Matrix([rp.x, rp.y, rp.z]).cross(traction), "left")
    print(f"peak {found} MPa at {solution.locate(peak).round(1)}; handbook {handbook_peak():.0f}")
    print(f"the clamp's force is {force.round(2)} N, and its moment about the origin {moment.round(1)} N mm")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/tie_bar.vtu", {"von_mises": von_mises(sigma)})
    solution.plot(von_mises(sigma), label="von Mises stress in MPa").figure.savefig(
        "output/tie_bar.png", bbox_inches="tight"
    )
    return {
        "peak": found.value / handbook_peak(),
        "force": -force[0] / LOAD,
        "moment": moment[2] / (LOAD * WIDTH / 2),
    }


if __name__ == "__main__":
    main()
