"""A two-stage linear program as frozen arrays. It is always a minimisation."""
