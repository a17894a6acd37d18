"""The housing of a guide with obstacles: what a study asks for, and the parts that follow, as plain data."""
