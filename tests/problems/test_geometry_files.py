import numpy as np
import pytest
from sympy import cos, exp, sin

import rbfpde as rp

PLANE = [
    "annulus.msh",
    "square.msh",
    "insulated.msh",
    "mixedtriquad.msh",
    "elasticFlag.msh",
    "quadratic_tri.msh",
    "mesh2d_p2_v2.msh",
    "mesh2d_p2_v4.msh",
    "square_bin_physnames.msh",
    "quad_append_raw_compress.vtu",
    "Cookstress_algo_stress.inp",
]
SOLID = [
    "beams.msh",
    "gmsh-3d-binary-64.msh",
    "quadratic_sphere_tet.msh",
    "cylinder.vtk",
    "unit_cube.STL",
    "plate_holes.STL",
    "angle_block.STL",
    "multibody.stl",
]


@pytest.mark.parametrize(
    ("name", "tol"),
    [(name, 1e-6) for name in PLANE] + [pytest.param(name, 1e-4, marks=pytest.mark.slow) for name in SOLID],
)
def test_a_real_file_solves_a_manufactured_problem(real_geometry, name, tol):
    domain = rp.read_domain(real_geometry / name)
    low, high = domain._bounds
    a, b, *c = (
        (axis - start) / np.max(high - low) for axis, start in zip((rp.x, rp.y, rp.z), low, strict=False)
    )
    u, exact = rp.Field("u", domain), sin(3 * a + 1) * cos(2 * b) * exp(sum(c)) + a * b
    equation = rp.Eq(rp.laplacian(u), rp.laplacian(exact))
    solution = rp.Problem(domain, equation, {"*": rp.Eq(u, exact)}).solve(tol=tol / 10)
    points = np.random.default_rng(0).uniform(low, high, (5000, domain.dim))
    assert abs(solution(points[domain.contains(points)], u - exact)).max() < tol
