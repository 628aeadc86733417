"""Where a run begins: one file for each value of ``start``."""
