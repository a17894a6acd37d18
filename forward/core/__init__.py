"""What every device builds on: its description, batches of designs, and the solver interface."""
