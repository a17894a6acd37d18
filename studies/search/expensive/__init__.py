"""`auto`'s search for an expensive solver, where only the number of solves matters.

It models the whole complex response instead of the goals' values: by space mapping if the study has a coarse
model, and otherwise by kriging in a trust region.
"""
