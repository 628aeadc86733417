"""Chance constraints: their rows, their margins, and the probabilities that a plan attains."""
