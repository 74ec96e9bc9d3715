"""Domains and partitions from their saved records."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from rbfpde.errors import GeometryError
from rbfpde.geometry.domain import Domain
from rbfpde.geometry.partition import Partition

# A file chooses only among these modules.
_READERS = {
    "interval": "rbfpde.geometry.interval",
    "planar": "rbfpde.geometry.planar.records",
    "solid": "rbfpde.geometry.solid.records",
}


def _reader(record: Mapping[str, Any]) -> Any:
    kind = record.get("kind")
    if not isinstance(kind, str) or kind not in _READERS:
        raise GeometryError(f"unknown kind of geometry {kind!r}: it may come from a newer rbfpde")
    return import_module(_READERS[kind])


def domain_from_record(record: Mapping[str, Any]) -> Domain:
    """The inverse of ``Domain._record``."""
    return _reader(record).domain_from_record(record)


def partition_from_record(record: Mapping[str, Any]) -> Partition:
    """The inverse of ``Partition.record``."""
    return _reader(record).partition_from_record(record)
