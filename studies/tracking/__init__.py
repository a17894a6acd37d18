"""Copies runs from their folders into MLflow.

MLflow is used only in a process of its own. Its import then overlaps the search, a server that hangs
cannot hold the search up, and the caller's own MLflow state and environment stay untouched.
"""
