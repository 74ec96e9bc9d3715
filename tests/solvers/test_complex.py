"""Complex coefficients, data and fields."""

import numpy as np
import pytest
import sympy
from sympy import I, exp

import rbfpde as rp
from rbfpde import Eq, div, dn, grad, laplacian, x, y
from rbfpde.mechanics import stress

LINE, SQUARE = rp.Interval(0, 1), rp.Rectangle((0, 0), (1, 1))
f, u = rp.Field("f", LINE), rp.Field("u", SQUARE)
EXACT = (1 + x) * exp(I * (3 * x + y))


def manufactured(operator, condition=u, **settings):
    equation, side = (Eq(part, part.subs(u, EXACT)) for part in (operator, condition))
    return rp.Problem(SQUARE, equation, {"*": side}).solve(**settings)


def plane_wave(domain, k, phase):
    v, wave = rp.Field("u", domain), exp(I * k * phase)
    impedance = Eq(dn(v) - I * k * v, dn(wave, domain.dim) - I * k * wave)
    return rp.Problem(domain, Eq(laplacian(v) + k**2 * v, 0), {"*": impedance}), v - wave


@pytest.fixture(scope="module")
def solution():
    return manufactured(-laplacian(u))


@pytest.mark.parametrize(
    ("operator", "condition"),
    [
        (-div((1 + 2 * I * x) * grad(u)), dn(u) + I * u),
        (I * laplacian(u) + u, u),
        (-div(exp(2 * I * x) * grad(u)), u),
        (-laplacian(u) + (3 + 20 * I) * u.diff(x), u),
        (-laplacian(u) + u**3, u),
        (-laplacian(u) + u**2 * sympy.conjugate(u), u),
    ],
    ids=["diffusivity", "imaginary", "turning phase", "convection", "cubic", "kerr"],
)
def test_manufactured(operator, condition, largest_error):
    assert largest_error(manufactured(operator, condition), u - EXACT) < 1e-6


def test_least_squares(largest_error):
    assert largest_error(manufactured(-laplacian(u) - (4 + I) * u, method="least_squares"), u - EXACT) < 1e-6


def test_parameters_and_functions(largest_error):
    k = sympy.Symbol("k")
    data = rp.function(lambda p: (1 + p[:, 0]) * np.exp(1j * (3 * p[:, 0] + p[:, 1])))
    lossy = rp.function(lambda p: 1 + 1j * p[:, 0])
    equation = Eq(-div(lossy * grad(u)) + k * u, -div((1 + I * x) * grad(EXACT, 2)) + k * data)
    found = rp.Problem(SQUARE, equation, {"*": Eq(u, data)}).solve(parameters={k: 2 - 5j})
    assert largest_error(found, u - EXACT) < 1e-6


def test_damped_elasticity(largest_error):
    w, exact = rp.VectorField("w", SQUARE), sympy.Matrix([EXACT, I * x * y])

    def operator(v):
        return -div(stress(v, 1 + 0.3j, 0.3, "stress")) - 5 * v

    found = rp.Problem(SQUARE, Eq(operator(w), operator(exact)), {"*": Eq(w, exact)}).solve()
    assert largest_error(found, w - exact) < 1e-6


@pytest.mark.parametrize("end", ["left", "right"])
def test_first_order_with_an_imaginary_leading_coefficient(end, largest_error):
    found = rp.Problem(LINE, Eq(I * f.diff(x) + 3 * f, 0), {end: Eq(f, exp(3 * I * x))}).solve()
    assert largest_error(found, f - exp(3 * I * x)) < 1e-6


def test_perfectly_matched_layer(largest_error):
    depth = sympy.Max(x - 1, 0)
    stretch = 1 + 3 * I * depth**2
    equation = Eq(div(grad(f) / stretch) + 400 * stretch * f, 0)
    found = rp.Problem(rp.Interval(0, 2), equation, {"left": Eq(f, 1), "right": Eq(f, 0)}).solve()
    assert largest_error(found, f - exp(20 * I * (x + I * depth**3))) < 1e-5


def test_a_hundred_wavelengths_on_a_line(largest_error):
    problem, error = plane_wave(LINE, 630, x)
    assert largest_error(problem.solve(), error) < 1e-5


@pytest.mark.slow
def test_plane_wave_with_k_60(largest_error):
    problem, error = plane_wave(SQUARE, 60, 0.6 * x + 0.8 * y)
    found = problem.solve()
    assert largest_error(found, error) < 1e-5
    assert np.sqrt(found.integrate(abs(error) ** 2)) < 1e-6


@pytest.mark.slow
def test_plane_wave_in_a_cube(largest_error):
    problem, error = plane_wave(rp.Box((0, 0, 0), (1, 1, 1)), 5, 0.6 * x + 0.8 * rp.z)
    assert largest_error(problem.solve(), error) < 3e-3


def test_values_and_integrals_keep_the_imaginary_part(solution):
    assert solution((0.5, 0.5)) == pytest.approx(1.5 * np.exp(2j))
    assert solution((0.5, 0.5), sympy.im(grad(u))) == pytest.approx(
        np.imag(np.exp(2j) * np.array([1 + 4.5j, 1.5j]))
    )
    assert solution.integrate(u, on="left") == pytest.approx((np.exp(1j) - 1) / 1j)
    assert solution.integrate(u / EXACT * I) == pytest.approx(1j)
    assert solution.integrate(abs(u) ** 2) == pytest.approx(7 / 3)


def test_saving_keeps_the_imaginary_part(solution, tmp_path):
    solution.save(tmp_path / "wave.rbf")
    assert rp.load(tmp_path / "wave.rbf")((0.5, 0.5)) == pytest.approx(solution((0.5, 0.5)), abs=1e-13)


def test_files_hold_both_parts_and_the_magnitude(solution, tmp_path):
    import vtk
    from vtk.util.numpy_support import vtk_to_numpy

    solution.write(tmp_path / "wave.vtu")
    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "wave.vtu"))
    reader.Update()
    px, py, _ = vtk_to_numpy(reader.GetOutput().GetPoints().GetData()).T
    exact = (1 + px) * np.exp(1j * (3 * px + py))
    for name, part in {"u_real": exact.real, "u_imag": exact.imag, "u_magnitude": abs(exact)}.items():
        np.testing.assert_allclose(
            vtk_to_numpy(reader.GetOutput().GetPointData().GetArray(name)), part, atol=1e-5
        )


def test_a_line_plot_draws_both_parts():
    lines = plane_wave(LINE, 5, x)[0].solve().plot().get_lines()
    for line, part in zip(lines, (np.cos, np.sin), strict=True):
        np.testing.assert_allclose(line.get_ydata(), part(5 * line.get_xdata()), atol=1e-5)
