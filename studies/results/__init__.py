"""The results that `run` and `evaluate` return, and the code that makes one from a finished search."""
