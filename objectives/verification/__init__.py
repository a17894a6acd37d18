"""The verdict on one design, its sweep, and the parts built from it."""
