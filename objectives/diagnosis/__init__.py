"""Diagnoses a built filter: which resonators, couplings and dimensions differ from its design's."""
