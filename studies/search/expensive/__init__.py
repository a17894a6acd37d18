"""`auto`'s search for an expensive solver, where only the number of solves matters.

It models the solver's outputs instead of the goals' values: by space mapping if the study has a coarse model,
by an extracted coupling matrix if `coarse` names one, and otherwise by kriging in a trust region.
"""
