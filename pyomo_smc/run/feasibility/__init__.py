"""Which decisions leave every second stage with a solution."""
