"""Resuming a run: replaying its journal, and starting from the results of its earlier segments."""
