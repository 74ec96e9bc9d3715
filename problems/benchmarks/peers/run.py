"""Error against time for rbfpde and its peers, from geometry to solution in a warm process.

Prints a Markdown table, and writes output/peers.png and output/peers.json.
"""

import argparse
import json
import multiprocessing
import os
import platform
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from unittest.mock import patch

from problems.benchmarks.peers import measure
from problems.benchmarks.peers.cases import CASES
from problems.benchmarks.peers.measure import SOLVERS, Point
from problems.benchmarks.peers.table import describe, table

LIMIT = 20
"""Seconds. A ladder ends with the first run that takes longer."""

THREAD_VARIABLES = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"


@contextmanager
def own_process(solver: str, threads: int) -> Iterator[ProcessPoolExecutor]:
    # NGSolve calls BLAS from each of its own threads, and a second pool beneath them would only compete.
    variables = dict.fromkeys(THREAD_VARIABLES, "1" if solver == "ngsolve" else str(threads))
    with (
        patch.dict(os.environ, variables),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        yield pool


def climb(solver: str, cases: Sequence[str], threads: int) -> Iterator[Point]:
    with own_process(solver, threads) as process:
        for case in cases:
            process.submit(measure.warm_up, solver, case, threads).result()
            for settings in process.submit(measure.ladder, solver, case).result():
                point = process.submit(measure.measure, solver, case, settings, threads).result()
                result = f"{point.seconds:.3g} s, error {point.error:.1e}"
                print(f"{solver}, {case}, {describe(settings)}: {result}", file=sys.stderr)
                yield point
                if point.seconds > LIMIT:
                    break


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=1, metavar="N", help="for every solver (default: 1)")
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--solvers", nargs="+", choices=list(SOLVERS), default=list(SOLVERS))
    options = parser.parse_args(arguments)
    if options.threads < 1:
        parser.error("--threads must be at least 1")
    return options


def main(arguments: Sequence[str] | None = None) -> None:
    # Imported here, so that the solvers' processes do without Matplotlib.
    from problems.benchmarks.peers.plot import plot

    options = parse(arguments)
    threads, cases = options.threads, [case for case in CASES if case in options.cases]
    asked = [name for name in SOLVERS if name in options.solvers]
    solvers = [name for name in asked if SOLVERS[name].version]
    for name in asked:
        if name not in solvers:
            print(f"Skipping {name}, which is not installed: pip install {SOLVERS[name].distribution}")
    if not solvers:
        return

    points = [point for solver in solvers for point in climb(solver, cases, threads)]
    versions = {SOLVERS[name].distribution: SOLVERS[name].version for name in solvers}
    record = {"threads": threads, "platform": platform.platform(), "versions": versions}
    print(f"\n{table(points)}\n")
    print(
        f"Threads: {threads}. " + ", ".join(f"{name} {version}" for name, version in versions.items()) + "."
    )
    if "rbfpde" in versions:
        record["cold_start_seconds"] = seconds = measure.cold_start()
        print(f"Cold start: a fresh process runs the README's example, as it stands, in {seconds:.2f} s.")
        with own_process("rbfpde", threads) as process:
            megabytes = process.submit(measure.evaluation_megabytes, threads).result()
        record["evaluation_megabytes"] = megabytes
        print(f"Evaluating rbfpde's plate at a million points adds {megabytes:.0f} MB.")

    Path("output").mkdir(exist_ok=True)
    record |= {"goals": {case: CASES[case].goal for case in cases}, "points": [asdict(p) for p in points]}
    Path("output/peers.json").write_text(json.dumps(record, indent=1), encoding="utf-8")
    plot(points, threads).savefig("output/peers.png", dpi=130)
    print("Wrote output/peers.png and output/peers.json.")
