"""SMPS files: a core, a time and a stoch file."""
