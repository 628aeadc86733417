"""The integer L-shaped method, for a second stage that sees only binary decisions."""
