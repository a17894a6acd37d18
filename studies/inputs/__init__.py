"""Reads what users write: study files in YAML or JSON, Touchstone files, and tables in CSV."""
