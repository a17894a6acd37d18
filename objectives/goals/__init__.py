"""One class for each kind of goal, the measures that goals read, and the numerics that verify a band."""
