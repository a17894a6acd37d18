"""Reading what users write: study files, Touchstone files and tables."""
