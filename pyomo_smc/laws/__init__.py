"""The user's laws, read into one distribution."""
