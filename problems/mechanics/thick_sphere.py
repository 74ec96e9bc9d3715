"""Lamé's thick sphere under inner pressure, as a body of revolution."""

from pathlib import Path

import rbfpde as rp
from rbfpde.mechanics import stress


def main() -> float:
    ring = rp.Disk((0, 0), 2, name="outer") - rp.Disk((0, 0), 1, name="inner")
    sphere = rp.Axisymmetric(ring & rp.Rectangle((0, -2), (2, 2)))
    w, n = rp.VectorField("w", sphere), rp.normal(sphere)
    sigma = stress(w, young=1000, poisson=0.3)
    boundary = {"inner": rp.Eq(sigma[:2, :2] * n, -n), "outer": rp.Eq(sigma[:2, :2] * n, 0)}
    problem = rp.Problem(sphere, rp.Eq(rp.div(sigma), 0), boundary)
    solution = problem.solve(goals={"hoop": rp.at((1, 0), sigma[2, 2])})

    print(f"hoop stress at the inner wall {solution.goals['hoop']}; exact {5 / 7:.8f}")
    Path("output").mkdir(exist_ok=True)
    solution.write("output/thick_sphere.vtu", {"stress": sigma})
    solution.plot(sigma[2, 2]).figure.savefig("output/thick_sphere.png", bbox_inches="tight")
    return float(solution.goals["hoop"].value)


if __name__ == "__main__":
    main()
