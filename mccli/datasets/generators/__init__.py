"""Synthetic ratings with a known ground truth. `parameters.KINDS` lists the kinds and their defaults."""
