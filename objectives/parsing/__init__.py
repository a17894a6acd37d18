"""Units, arithmetic, variables and states: a document becomes a family of devices."""
