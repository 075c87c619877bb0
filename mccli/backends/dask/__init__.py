"""Blocks of ratings kept on Dask workers."""
