"""Verifies one design with a fresh solve at full accuracy, and computes what is reported with the verdict.

That includes its frequency sweep and the standard errors of a fit.
"""
