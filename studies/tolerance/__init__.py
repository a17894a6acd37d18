"""What manufacturing tolerances do to a design.

tolerances: reads a study's tolerances, and turns a design and random deviations into sampled parts.
sensitivities: the change of each goal at both ends of each tolerance.
pass_fail: checks many sampled parts against the limits at once.
monte_carlo: the Monte Carlo yield, and the tighter tolerances that would raise it.
fast_model: puts a device's fast local model in the place of its solver.
model_check: samples the parts on that model, and keeps the result only if full solves confirm it.
design_for_yield: moves a design to where its yield is highest.
results, labels: the entries of result.json, and the sentences and labels that explain them.
"""
