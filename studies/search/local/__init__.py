"""Local steps that any method may take: descent on a merit, and a constrained polish."""
