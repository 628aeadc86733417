"""The options of a solve: their declarations, and the reading of what a user gives."""
