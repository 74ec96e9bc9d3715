"""The scripts in problems/ that run in time, and the scheme's order."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

from rbfpde.solvers.time.radau import radau


@pytest.fixture
def main_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problems = Path(__file__).parents[3] / "problems"
    yield lambda name: runpy.run_path(str(next(problems.glob(f"*/{name}.py"))))["main"]()
    plt.close("all")


def test_nafems_t3(main_of):
    assert main_of("transient_heat") == pytest.approx(36.603116, abs=1e-4)


def test_a_european_call(main_of):
    assert main_of("black_scholes") < 1e-5


@pytest.mark.slow
def test_burgers(main_of):
    slope, known = main_of("burgers")
    assert slope == pytest.approx(known, rel=1e-5)


@pytest.mark.slow
def test_turing_spots(main_of):
    assert main_of("reaction_diffusion") < 1e-2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gray_scott", "cahn_hilliard"])
def test_a_pattern_is_that_of_a_fourier_series(name, main_of):
    assert main_of(name) < 1e-3


@pytest.mark.slow
def test_the_eddy_behind_a_backward_step(main_of):
    assert main_of("backward_step") == pytest.approx(6.10, abs=0.01)


@pytest.mark.parametrize("stages", [3, 5])
def test_the_scheme_has_its_order_and_damps_stiff_modes(stages):
    scheme = radau(stages)

    def growth(z):
        return 1 + (scheme.join @ (scheme.split.sum(axis=1) * z / (scheme.shifts - z)))[-1]

    coarse, fine = (abs(growth(1j / count) ** count - np.exp(1j)) for count in (1, 2))
    assert np.log2(coarse / fine) == pytest.approx(2 * stages - 1, abs=0.2)
    assert abs(growth(-1e9)) < 1e-8
