"""`interpolate` against SciPy's RBFInterpolator(neighbors=...), on one thread; then memory at 10^6 points.

Each fits a smooth function at random points of the unit square and evaluates at as many others.
"""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator
from threadpoolctl import threadpool_limits

import rbfpde as rp

PEERS: dict[str, dict[str, Any]] = {
    "SciPy, thin plate, 20 neighbors": {"neighbors": 20},
    "SciPy, thin plate, 50 neighbors": {"neighbors": 50},
    "SciPy, quintic, degree 4, 30 neighbors": {"neighbors": 30, "kernel": "quintic", "degree": 4},
    "SciPy, quintic, degree 5, 40 neighbors": {"neighbors": 40, "kernel": "quintic", "degree": 5},
}


def surface(points: np.ndarray) -> np.ndarray:
    x, y = points.T
    return np.sin(9 * x) * np.cos(7 * y) + np.exp(-60 * ((x - 0.4) ** 2 + (y - 0.7) ** 2))


def measure(fit: Callable[..., Any], count: int) -> tuple[float, float, float]:
    """CPU seconds to fit and evaluate, and the RMS and largest errors."""
    points, tests = np.random.default_rng(0).random((2, count, 2))
    values = surface(points)
    with threadpool_limits(1):
        start = time.process_time()
        predicted = fit(points, values)(tests)
        seconds = time.process_time() - start
    errors = np.abs(predicted - surface(tests))
    return seconds, float(np.sqrt(np.mean(errors**2))), float(errors.max())


def large(count: int) -> tuple[float, float, float]:
    """Seconds, RMS error, and the peak memory in GB of the whole process."""
    seconds, error, _ = measure(rp.interpolate, count)
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, error, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def main(count: int = 100_000) -> dict[str, tuple[float, float, float]]:
    fits = {"rbfpde": rp.interpolate} | {
        name: partial(RBFInterpolator, **keys) for name, keys in PEERS.items()
    }
    print(f"{f'{count:,} points':40}{'CPU s':>8}{'ratio':>8}{'RMS error':>11}{'max error':>11}")
    results = {}
    for name, fit in fits.items():
        measure(fit, count // 8)  # warm up
        seconds, rms, largest = results[name] = min(measure(fit, count) for _ in range(2))
        print(
            f"{name:40}{seconds:8.2f}{seconds / results['rbfpde'][0]:8.1f}{rms:11.1e}{largest:11.1e}",
            flush=True,
        )
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        seconds, rms, memory = results["large"] = pool.apply(large, [10 * count])
    print(f"{10 * count:,} points: {seconds:.1f} s, RMS error {rms:.1e}, peak memory {memory:.2f} GB")
    return results


if __name__ == "__main__":
    main()
