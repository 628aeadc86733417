"""The algorithms that propose decisions, one to a file."""
