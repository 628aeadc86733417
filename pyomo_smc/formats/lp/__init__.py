"""LP files, and the model of a single linear program in an LP or MPS file."""
