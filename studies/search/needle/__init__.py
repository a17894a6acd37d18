"""Needle synthesis: the search of a study that chooses its own sequence of parts, such as a coating's layers.

`layouts` optimises sequences of any length, `evolution` grows them, and `search` finishes the best.
"""
