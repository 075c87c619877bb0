"""`read_graph`, under the name by which the tests of format version 1 open a stored graph."""

from mccli.io import read_graph

__all__ = ["read_graph"]
