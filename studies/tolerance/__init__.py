"""Manufacturing tolerances: sensitivities, Monte Carlo yield, and design for yield."""
