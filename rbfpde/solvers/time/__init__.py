"""Integration in time. ``evolve.evolve`` is the entry point; docs/method/time.md describes the method."""
