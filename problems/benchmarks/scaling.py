"""Time and peak memory of large solves, each in a process of its own, and the gain of a second thread."""

import multiprocessing
import resource
import sys
import time
import warnings

import numpy as np

import rbfpde as rp
from problems.benchmarks.peers.cases import HOLED
from problems.benchmarks.peers.with_rbfpde import poisson

RUNS = {
    "plate": [("plate", 5_900, 8, 2), ("plate", 59_000, 8, 2)],
    "block": [("block", 313, 7, 2), ("block", 3_130, 7, 2)],
    "threads": [("plate", 1_000, 16, 1), ("plate", 1_000, 16, 2), ("block", 60, 11, 1), ("block", 60, 11, 2)],
}


def measure(case: str, neighborhoods: int, order: int, workers: int) -> str:
    warnings.simplefilter("ignore", rp.AccuracyWarning)
    start = time.perf_counter()
    problem, field = poisson(case)
    kernel = rp.Kernel("gaussian", tail=order)
    solution = problem.solve(kernel=kernel, neighborhoods=neighborhoods, order=order, workers=workers)
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-9
    points = np.random.default_rng(0).uniform(-1, 1, (20_000, solution.domain.dim))
    error = np.nanmax(abs(solution(points, field - HOLED[case].solution)))
    return f"{solution.unknowns:,} | {seconds:.1f} | {peak:.1f} | {error:.0e}"


def main(*chosen: str) -> None:
    print("| case | neighborhoods | order | threads | unknowns | seconds | GB | max error |")
    print("|---" * 8 + "|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for run in (run for name in chosen or RUNS for run in RUNS[name]):
            print(f"| {' | '.join(map(str, run))} | {pool.apply(measure, run)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
