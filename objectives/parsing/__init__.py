"""Reads a study's units, arithmetic, design variables and states, and builds its device family from them."""
