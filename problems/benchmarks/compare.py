"""Error against time for rbfpde, NGSolve, scikit-fem and treverhines-rbf; the work is in peers/."""

from problems.benchmarks.peers.run import main

if __name__ == "__main__":
    main()
