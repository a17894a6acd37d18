"""What a user can ask for: run, evaluate, compare, sweep and their like."""
