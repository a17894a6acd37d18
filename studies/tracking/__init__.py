"""Copies runs from their folders into MLflow, and reads them back.

MLflow is imported only in a separate process, the agent. Its slow import then overlaps the search, a server
that hangs cannot block the search, and the caller's own MLflow state and environment stay untouched.
"""
