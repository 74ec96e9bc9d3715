r"""
A bracket from an STL file
==========================

A steel bracket is fixed to a wall and pressed down by 1000 N at its tip. It obeys
:math:`\nabla \cdot \sigma(w) = 0` for the displacement :math:`w`, in millimetres and megapascals. An STL file
has no names for its faces, so conditions on the coordinates pick them.

The script first makes the file, which stands for your own. By beam theory, the bending stress on top of the
arm is the moment over the section modulus.

The bright line in the picture is a sharp inner corner, where the stress is infinite. The value drawn there
means nothing. A real peak stress needs a fillet.
"""

from pathlib import Path

import manifold3d
import meshio
import numpy as np

import rbfpde as rp
from rbfpde.mechanics import stress, von_mises


def write_stl(path: str) -> None:
    profile = [(0, 0), (80, 0), (80, 10), (25, 10), (10, 25), (10, 40), (0, 40)]
    mesh = manifold3d.CrossSection([profile]).extrude(20).rotate((90, 0, 0)).translate((0, 20, 0)).to_mesh()
    meshio.write_points_cells(path, mesh.vert_properties, [("triangle", np.array(mesh.tri_verts))])


def main() -> float:
    Path("output").mkdir(exist_ok=True)
    write_stl("output/bracket.stl")
    bracket = rp.read_domain("output/bracket.stl")
    w = rp.VectorField("w", bracket)
    sigma = stress(w, young=210_000, poisson=0.3)
    traction = sigma * rp.normal(bracket)
    boundary = {rp.x <= 0: rp.Eq(w, 0), rp.x >= 80: rp.Eq(traction, (0, 0, -5)), "*": rp.Eq(traction, 0)}
    solution = rp.Problem(bracket, rp.Eq(rp.div(sigma), 0), boundary).solve(tol=1e-2)

    bending, known = float(solution((55, 10, 10), sigma[0, 0])), 5 * 200 * 25 / (20 * 10**2 / 6)
    print(f"bending stress 25 mm from the tip {bending:.1f} MPa; beam theory {known:.1f}")

    solution.write("output/bracket.vtu", {"stress": sigma, "von_mises": von_mises(sigma)})
    solution.plot(von_mises(sigma), label="von Mises stress in MPa").figure.savefig(
        "output/bracket.png", bbox_inches="tight"
    )
    return bending / known


if __name__ == "__main__":
    main()
