"""What can be shown of a plan: its probabilities, its cost, and how far from optimal it is."""
