"""The model: its terms, its file, its export and scoring."""
