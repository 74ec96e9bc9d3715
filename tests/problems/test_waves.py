import numpy as np
import pytest
from scipy.special import jn_zeros

pytestmark = pytest.mark.slow


def test_vibrating_membrane(script):
    values = script("vibrating_membrane")
    l_shape = [9.6397238440219, 15.19725193, 2 * np.pi**2, 29.5214811, 31.9126360, 41.4745099]
    zeros = [jn_zeros(n, m)[-1] for n, m in [(0, 1), (1, 1), (1, 1), (2, 1), (2, 1), (0, 2)]]
    np.testing.assert_allclose(values["l_shape"], l_shape, rtol=1e-8)
    np.testing.assert_allclose(values["disk"], np.square(zeros), rtol=1e-9)


def test_scattering(script):
    assert script("scattering") < 1e-4
