"""Runs solves in this process, in worker processes or on a Dask cluster, and wraps the user's own solvers."""
