"""`auto` for a solver so slow that only the count of its solves matters."""
