"""MPS files: one linear program each."""
