"""A file for each method: its settings, its objective and what to tune."""
