"""The same solves on 1, 2 and 4 MPI ranks: the answers must agree to 1e-8, and memory per rank must fall.

    python -m problems.benchmarks.ranks [--ranks 2 4 8] [--scale 0.5] [case ...]

It starts mpiexec itself. With three or more counts it also fits the cost model of
docs/method/linear_solvers.md to the first two, and shows what that predicts for the rest.
"""

import argparse
import pickle
import resource
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

import numpy as np
from sympy import exp, sin

import rbfpde as rp
from rbfpde.parallel.ranks import world

ROOT = Path(__file__).resolve().parents[2]
AGREEMENT = 1e-8


def plate() -> tuple[rp.Problem, int, int]:
    """Each case is a problem, its neighborhoods and their order."""
    domain = rp.Rectangle((0, 0), (2, 1)) - rp.Disk((1, 0.5), 0.2, name="hole")
    u = rp.Field("u", domain)
    boundary = {"hole": rp.Eq(rp.dn(u), 0), "*": rp.Eq(u, 0)}
    return rp.Problem(domain, rp.Eq(-rp.laplacian(u), 1), boundary), 6000, 8


def bratu() -> tuple[rp.Problem, int, int]:
    domain = rp.Rectangle((0, 0), (1, 1))
    u = rp.Field("u", domain)
    return rp.Problem(domain, rp.Eq(-rp.laplacian(u), 5 * exp(u)), {"*": rp.Eq(u, 0)}), 4000, 8


def block() -> tuple[rp.Problem, int, int]:
    domain = rp.Box((0, 0, 0), (2, 1, 1))
    u = rp.Field("u", domain)
    return rp.Problem(domain, rp.Eq(-rp.laplacian(u), sin(3 * rp.x) + rp.z), {"*": rp.Eq(u, 0)}), 600, 5


CASES = {case.__name__: case for case in (plate, bratu, block)}


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def watch_ranks() -> Counter[str]:
    """Count the collective calls, and the processor time in them and in PETSc. A waiting rank spins."""
    from rbfpde.parallel.mpi import MpiRanks
    from rbfpde.solvers.linear.distributed.system import System

    tally: Counter[str] = Counter()

    def watch(owner: type, name: str) -> None:
        method = getattr(owner, name)

        def timed(*arguments: Any, **keywords: Any) -> Any:
            began, before = process_time(), tally["apart"]
            result = method(*arguments, **keywords)
            tally["apart"] = before + process_time() - began
            tally[name] += 1
            return result

        setattr(owner, name, timed)

    for owner, name in ((MpiRanks, "_post"), (MpiRanks, "exchange"), (System, "__init__"), (System, "solve")):
        watch(owner, name)
    return tally


def measure(name: str, scale: float, path: Path) -> None:
    """Solve one case on the ranks of this job, and save the figures of the worst rank."""
    ranks = world()
    problem, neighborhoods, order = CASES[name]()
    problem.solve(tol=0.5, neighborhoods=8, order=order, workers=1)  # loads all libraries
    tally = watch_ranks() if ranks.size > 1 else Counter()
    idle, began, started = peak_megabytes(), process_time(), perf_counter()
    # With given neighborhoods, tol only says when the iterations stop. The space itself is less accurate.
    with warnings.catch_warnings(action="ignore", category=rp.AccuracyWarning):
        solution = problem.solve(1e-9, neighborhoods=round(scale * neighborhoods), order=order, workers=1)
    own = [idle, peak_megabytes(), process_time() - began - tally["apart"], perf_counter() - started]
    figures = dict(zip(("idle", "peak", "work", "wall"), ranks.max(own), strict=True))
    low, high = solution.domain._bounds
    values = solution(np.random.default_rng(0).uniform(low, high, (2000, len(low))))
    if ranks.rank == 0:
        figures |= {"calls": tally["_post"], "unknowns": solution.unknowns, "values": values}
        path.write_bytes(pickle.dumps(figures))


def launch(name: str, scale: float, count: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        path, launcher = Path(folder, "figures"), ["mpiexec", "-n", str(count)] if count > 1 else []
        arguments = [name, "--scale", str(scale), "--measure", str(path)]
        command = [*launcher, sys.executable, "-m", "problems.benchmarks.ranks", *arguments]
        subprocess.run(command, cwd=ROOT, stdin=subprocess.DEVNULL, check=True)
        return pickle.loads(path.read_bytes())


def compare(name: str, scale: float, counts: Sequence[int]) -> bool:
    """Print a case's table, and tell whether it shows both claims."""
    runs = {count: launch(name, scale, count) for count in (1, *counts)}
    serial = runs[1]["values"]
    print(f"\n{name}: {runs[1]['unknowns']:,} unknowns")
    print("ranks  from serial  idle, MB  peak, MB  own work, s  wall, s  collective calls")
    for count, run in runs.items():
        run["gap"] = np.nanmax(abs(run["values"] - serial)) / np.nanmax(abs(serial))
        print(
            f"{count:5}{run['gap']:13.1e}{run['idle']:10.0f}{run['peak']:10.0f}{run['work']:13.1f}"
            f"{run['wall']:9.1f}{run['calls']:18}"
        )
    for key, unit in (("peak", "MB"), ("work", "s")) if len(counts) > 2 else ():
        fixed, shared = np.linalg.solve([[1, 1 / n] for n in counts[:2]], [runs[n][key] for n in counts[:2]])
        checks = (f"{fixed + shared / n:.3g} for {runs[n][key]:.3g} at N = {n}" for n in counts[2:])
        print(f"{key} = {fixed:.3g} + {shared:.4g} / N {unit} predicts {', '.join(checks)}")
    agree = all(run["gap"] <= AGREEMENT for run in runs.values())
    falls = bool(np.all(np.diff([runs[count]["peak"] for count in sorted(runs)]) < 0))
    print(f"the answers agree to {AGREEMENT:g}: {agree}; memory per rank falls: {falls}", flush=True)
    return agree and falls


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"any of {', '.join(CASES)}")
    parser.add_argument("--ranks", nargs="+", type=int, default=[2, 4])
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the neighborhoods")
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        measure(options.cases[0], options.scale, options.measure)
    else:
        shown = [compare(name, options.scale, options.ranks) for name in options.cases]
        sys.exit(not all(shown))


if __name__ == "__main__":
    main()
