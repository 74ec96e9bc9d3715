"""Eigenvalues and modes, by shift and invert on the steady solver's output layer."""
