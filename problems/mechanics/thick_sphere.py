r"""
A thick sphere under pressure
=============================

A hollow sphere with radii :math:`a = 1` and :math:`b = 2` holds a pressure :math:`p = 1`, and obeys
:math:`\nabla \cdot \sigma(w) = 0` for the displacement :math:`w`. It is a body of revolution, so only its
cross-section is drawn: :math:`x` is the radius and :math:`y` the axis. Lamé's solution gives the hoop stress
at the inner wall,

.. math:: \sigma_{\theta\theta} = p \, \frac{2 a^3 + b^3}{2 (b^3 - a^3)} = \frac{5}{7}.
"""

from pathlib import Path

import rbfpde as rp
from rbfpde.mechanics import stress


def main() -> float:
    ring = rp.Disk((0, 0), 2, name="outer") - rp.Disk((0, 0), 1, name="inner")
    sphere = rp.Axisymmetric(ring & rp.Rectangle((0, -2), (2, 2)))
    w, n = rp.VectorField("w", sphere), rp.normal(sphere)
    # The stress is 3 x 3, and its last row and column belong to the hoop direction.
    sigma = stress(w, young=1000, poisson=0.3)
    boundary = {"inner": rp.Eq(sigma[:2, :2] * n, -n), "outer": rp.Eq(sigma[:2, :2] * n, 0)}
    problem = rp.Problem(sphere, rp.Eq(rp.div(sigma), 0), boundary)
    solution = problem.solve(goals={"hoop": rp.at((1, 0), sigma[2, 2])})

    print(f"hoop stress at the inner wall {solution.goals['hoop']}; exact {5 / 7:.8f}")

    Path("output").mkdir(exist_ok=True)
    solution.write("output/thick_sphere.vtu", {"stress": sigma})
    solution.plot(sigma[2, 2], label="hoop stress").figure.savefig(
        "output/thick_sphere.png", bbox_inches="tight"
    )
    return float(solution.goals["hoop"].value)


if __name__ == "__main__":
    main()
