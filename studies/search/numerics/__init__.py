"""Optimisation algorithms that take functions and arrays, and know nothing of studies, goals or trials.

All of them work on the unit cube, in which every variable runs from 0 to 1.
"""
