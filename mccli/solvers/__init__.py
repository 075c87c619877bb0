"""Optimisers and samplers. They reach the data through `Entries` and never print."""
