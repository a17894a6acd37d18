"""The operations behind the public functions and the commands, such as run, evaluate, compare and sweep."""
