"""SymPy kernels, their derivatives, and the local basis. Private."""
