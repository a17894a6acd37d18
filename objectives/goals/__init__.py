"""One class for each kind of goal, and the measures that they read."""
