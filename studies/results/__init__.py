"""What a caller gets back, and how a search becomes that."""
