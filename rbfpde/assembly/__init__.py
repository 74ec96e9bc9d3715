"""Equation, boundary and interface rows of the neighborhoods. Private."""
