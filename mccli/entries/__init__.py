"""The one interface through which solvers reach the observed entries."""
