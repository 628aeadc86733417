"""The algorithms that propose decisions: one for each value of ``method``, and shared parts."""
