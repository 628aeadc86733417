"""The algorithms that propose decisions, and the parts that they share."""
