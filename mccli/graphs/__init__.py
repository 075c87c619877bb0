"""Neighbour graphs, their weights and their subgroups."""
