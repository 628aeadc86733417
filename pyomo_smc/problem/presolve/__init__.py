"""A smaller second stage with the same cost, for every decision and every draw."""
