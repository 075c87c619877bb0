"""Aligned MC, by Xu et al."""
