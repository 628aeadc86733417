"""The options of a solve, and their validation."""
