"""Error against time for rbfpde and its peers. ``python -m problems.benchmarks.peers --help`` explains."""
