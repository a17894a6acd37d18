"""The files in a run's folder (journal, stored solves, result) and the code that reads and writes them."""
