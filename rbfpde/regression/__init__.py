"""Estimators and scattered-data fits on the same kernels. Private."""
