"""Domains in three dimensions: a faceted copy gives the topology, the true surfaces give the points."""
