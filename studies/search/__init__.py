"""Finds the design that meets a study's goals: the search methods, and the evaluator that they all call."""
