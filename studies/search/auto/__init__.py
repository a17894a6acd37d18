"""`auto`, the default method, which chooses a strategy to suit the problem."""
