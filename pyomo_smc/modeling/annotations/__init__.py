"""What the user has said about a model."""
