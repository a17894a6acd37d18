"""The methods that a user can name instead of `auto`. Most of them wrap an optimiser from a library."""
