"""Ratings, their readers, the dataset catalogue and splits."""
