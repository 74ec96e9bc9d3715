"""Time and peak memory of the reference problems, each solved from ``tol`` alone in a process of its own."""

import contextlib
import importlib
import io
import multiprocessing
import resource
import time
from typing import Any
from unittest import mock

import rbfpde as rp

RUNS: list[tuple[Any, ...]] = [
    ("scalar.l_shape",),
    ("heat.nafems_t4",),
    ("heat.insulated_wire",),
    ("scalar.peak",),
    ("scalar.boundary_layer", 0.1),
    ("scalar.boundary_layer", 0.01),
    ("mechanics.clamped_plate",),
    ("scalar.bratu",),
    ("mechanics.cooks_membrane",),
    ("mechanics.nafems_le1",),
    ("mechanics.cantilever",),
    ("flow.cavity", 100),
    ("flow.cavity", 1000),
    ("heat.drilled_block",),
    ("mechanics.bracket",),
]


class Solved(Exception):
    """Ends a script after its first solve, with the figures."""


def measure(name: str, *arguments: Any) -> str:
    solve = rp.Problem.solve

    def timed(problem: rp.Problem, **settings: Any) -> None:
        start = time.perf_counter()
        solution = solve(problem, **settings)
        seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        tol = settings.get("tol", 1e-3 if solution.domain.dim == 3 else 1e-6)
        raise Solved(f"{tol:.0e} | {solution.unknowns} | {seconds:.1f} | {peak:.2f}")

    script = importlib.import_module(f"problems.{name}").main
    try:
        with mock.patch.object(rp.Problem, "solve", timed), contextlib.redirect_stdout(io.StringIO()):
            script(*arguments)
    except Solved as figures:
        return str(figures)
    raise RuntimeError(f"{name} solved nothing")


def main() -> None:
    print("| problem | tol | unknowns | seconds | GB |", "|---" * 5 + "|", sep="\n")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for run in RUNS:
            label = " ".join(map(str, run)).partition(".")[2]
            print(f"| {label} | {pool.apply(measure, run)} |", flush=True)


if __name__ == "__main__":
    main()
