"""Calibrates and simulates a grid of settings, on the local cores or on a Dask cluster."""
