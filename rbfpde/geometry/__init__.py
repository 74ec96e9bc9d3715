"""Domains, named boundaries, neighborhoods and their quadrature. Private."""
