"""When a run ends, and what it then reports."""
