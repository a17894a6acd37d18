"""A run's folder and its journal, with their formats."""
