"""Weighted matrix factorisation of implicit feedback."""
